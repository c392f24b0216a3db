import { execFileSync } from 'node:child_process';
import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  unlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { root } from './child.js';

export const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));

/** A path inside our own development tools. */
export const tool = (path) => join(root, 'node_modules', path);

const npm = (cwd, ...args) =>
  execFileSync('npm', args, {
    cwd,
    encoding: 'utf8',
    stdio: 'pipe',
    env: Object.fromEntries(
      Object.entries(process.env).filter(([name]) => !name.startsWith('npm_')),
    ),
  });

export function writeFiles(folder, files) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
}

/** A folder with these files and a link to the built package, which is removed after the test. */
export function project(files, links = []) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'waitwise-')));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFiles(folder, files);
  mkdirSync(join(folder, 'node_modules'), { recursive: true });
  symlinkSync(root, join(folder, 'node_modules/waitwise'));
  for (const name of links)
    symlinkSync(join(root, 'node_modules', name), join(folder, 'node_modules', name));
  return folder;
}

/** A user's project outside the checkout, in a folder with a space and accents. */
export function createConsumer(parent = tmpdir()) {
  mkdirSync(parent, { recursive: true });
  const base = realpathSync(mkdtempSync(join(parent, 'waitwise-')));
  const folder = join(base, 'mön projét');
  cpSync(join(root, 'test/package/consumer'), folder, { recursive: true });
  writeFileSync(join(folder, 'package.json'), '{ "private": true, "type": "module" }');
  return {
    base,
    folder,
    /** Packs what was built. A copy is packed, since packing the checkout would rebuild it under other tests. */
    pack() {
      const copy = join(base, 'package');
      for (const file of [...manifest.files, 'LICENSE', 'README.md', 'package.json'])
        cpSync(join(root, file), join(copy, file), { recursive: true });
      npm(copy, 'pkg', 'delete', 'scripts.prepare');
      return join(base, npm(copy, 'pack', '--silent', '--pack-destination', base).trim());
    },
    install: (...specs) =>
      npm(folder, 'install', '--prefer-offline', '--no-audit', '--no-fund', ...specs),
    /** Lends it one of our own development tools. */
    link(name) {
      const path = join(folder, 'node_modules', name);
      mkdirSync(dirname(path), { recursive: true });
      symlinkSync(join(root, 'node_modules', name), path);
      return () => unlinkSync(path);
    },
    write: (files) => writeFiles(folder, files),
    remove: () => rmSync(base, { recursive: true }),
  };
}
