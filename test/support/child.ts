import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** Starts a process, which is killed if it outlives the test. */
export function start(args, { env = {}, cwd = root, command = process.execPath } = {}) {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(VITEST|WAITWISE_|npm_|NODE_ENV)/.test(name),
  );
  const child = spawn(command, args, { cwd, env: { ...Object.fromEntries(inherited), ...env } });
  onTestFinished(() => void child.kill('SIGKILL'));
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  return {
    child,
    exited: once(child, 'close').then(([code, signal]) => ({ code, signal, ...output })),
    async nextLine() {
      const { value, done } = await lines.next();
      if (done) throw new Error(`the process ended early:\n${output.stderr}`);
      return value;
    },
  };
}

export const run = (args, options) => start(args, options).exited;

/** The arguments that run `code` as a module, with all of the built package in scope. */
export const script = (code) => [
  '--input-type=module',
  '-e',
  `import * as waitwise from 'waitwise'; Object.assign(globalThis, waitwise);\n${code}`,
];

/** Runs a process that must exit by itself with code 0, and returns what it printed. */
export async function output(args, options) {
  const { code, signal, stdout, stderr } = await run(args, options);
  if (code !== 0) throw new Error(`it ended with ${code ?? signal}:\n${stdout}\n${stderr}`);
  return stdout.trim();
}

export const logRecords = (stderr) =>
  stderr
    .split('\n')
    .filter((line) => line.startsWith('{"level"'))
    .map((line) => JSON.parse(line));
