import { dual } from 'waitwise';
// oxlint-disable-next-line import/no-cycle -- the cycle is what is tested
import { setting } from './circular.js';

export const useEntry = dual(async () => setting, { module: import.meta });
