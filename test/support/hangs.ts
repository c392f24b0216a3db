import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { root, run, start } from './child.js';
import { freePort } from './redis-server.js';

export const SHAPES = 'test/fixtures/hangs/shapes';

export const command = (...args) => [join(root, 'dist/cli.js'), ...args.map(String)];

export function newFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'waitwise-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

/** `name:line` of the line of `file` that ends with the comment `mark`. */
export function marked(file, mark) {
  const lines = readFileSync(resolve(root, file), 'utf8').split('\n');
  const index = lines.findIndex((line) => line.endsWith(`// ${mark}`));
  if (index < 0) throw new Error(`${file} has no mark "${mark}"`);
  return `${basename(file)}:${index + 1}`;
}

/** `name:line` of a frame. */
export const lineOf = ({ site }) => basename(site).replace(/:\d+$/, '');

/** A flag that gives a process an inspector port of the test's own. */
export const ownPort = async () => `--inspect-port=127.0.0.1:${await freePort()}`;

/** Starts Node with a port of its own, and waits for the first line that it prints. */
export async function startHung(args, options) {
  const program = start([await ownPort(), ...args], options);
  return { ...program, firstLine: await program.nextLine() };
}

export async function reportOn(pid, ...args) {
  const { code, stdout, stderr } = await run(command('inspect', pid, '--json', ...args));
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return JSON.parse(stdout);
}
