import { basename } from 'node:path';
import { dual } from 'waitwise';

export const byModule = dual(async (path: string): Promise<string> => basename(path), {
  module: import.meta,
});
