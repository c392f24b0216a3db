import { basename } from 'node:path';
import { dual } from 'waitwise';

export const byModule = dual(async (path) => basename(path), { module: import.meta });
