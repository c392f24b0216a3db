import { dual } from 'waitwise';
import { byModule } from './lib.ts';

console.log('entry');
const bySource = dual(async (path: string): Promise<string> => {
  const upper = (text: string): string => text.toUpperCase();
  return upper((await import('node:path')).basename(path));
});
const inEntry = dual(async () => 'own', { module: import.meta });
console.log(bySource('/x/a', { sync: true }), inEntry.sync(), byModule('/x/a', { sync: true }));
