// oxlint-disable-next-line import/no-cycle -- the cycle is what is tested
import { useEntry } from './imports-entry.js';

export const setting = 1;
console.log('entry');
try {
  useEntry.sync();
} catch (error) {
  console.log(error.message);
}
