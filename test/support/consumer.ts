import { execFileSync } from 'node:child_process';
import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { root } from './child.js';

const npm = (cwd, ...args) =>
  execFileSync('npm', args, {
    cwd,
    encoding: 'utf8',
    stdio: 'pipe',
    env: Object.fromEntries(
      Object.entries(process.env).filter(([name]) => !name.startsWith('npm_')),
    ),
  });

/** A user's project outside the checkout, in a folder with a space and accents. */
export function createConsumer() {
  const base = realpathSync(mkdtempSync(join(tmpdir(), 'waitwise-')));
  const folder = join(base, 'mön projét');
  cpSync(join(root, 'test/package/consumer'), folder, { recursive: true });
  writeFileSync(join(folder, 'package.json'), '{ "private": true, "type": "module" }');
  return {
    base,
    folder,
    /** Packs what was built. A copy is packed, since packing the checkout would rebuild it under other tests. */
    pack() {
      const copy = join(base, 'package');
      for (const file of ['dist', 'docs', 'examples', 'LICENSE', 'README.md', 'package.json'])
        cpSync(join(root, file), join(copy, file), { recursive: true });
      npm(copy, 'pkg', 'delete', 'scripts.prepare');
      return join(base, npm(copy, 'pack', '--silent', '--pack-destination', base).trim());
    },
    install: (spec) => npm(folder, 'install', '--prefer-offline', '--no-audit', '--no-fund', spec),
    /** Lends it one of our own development tools. */
    link(name) {
      const path = join(folder, 'node_modules', name);
      mkdirSync(dirname(path), { recursive: true });
      symlinkSync(join(root, 'node_modules', name), path);
      return () => rmSync(path);
    },
    remove: () => rmSync(base, { recursive: true }),
  };
}
