import { dual } from 'waitwise';
import { byModule } from './lib.js';

console.log('entry');
const bySource = dual(async (path) => {
  const upper = (text) => text.toUpperCase();
  return upper((await import('node:path')).basename(path));
});
const inEntry = dual(async () => 'own', { module: import.meta });
const attempt = (f) => {
  try {
    return f('/x/a', { sync: true });
  } catch (error) {
    return `${error.code}: ${error.message}`;
  }
};
console.log([bySource, inEntry, byModule].map(attempt).join(' '));
