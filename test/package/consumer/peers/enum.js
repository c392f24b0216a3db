// Loads TypeScript that Node cannot strip, in the runner.
import { dual } from 'waitwise';

const { low } = dual.module('./level.ts', import.meta);
console.log(low.sync(), await low());
