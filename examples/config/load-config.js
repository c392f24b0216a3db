// One body, offered both ways. It needs the build step: see main.js.
import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { dual } from 'waitwise';

const read = dual({
  sync: (path) => readFileSync(path, 'utf8'),
  async: (path) => readFile(path, 'utf8'),
});

const load = dual.inline(async (path, trail) => {
  if (trail.includes(path)) throw new Error(`${path} extends itself`);
  const { extends: bases = [], ...own } = JSON.parse(await read(path));
  const inherited = await Promise.all(
    [bases].flat().map((base) => load(resolve(dirname(path), base), [...trail, path])),
  );
  return Object.assign({}, ...inherited, own);
});

export const loadConfig = (path) => load.async(resolve(path), []);
export const loadConfigSync = (path) => load.sync(resolve(path), []);
