/** Asks `ps` and `lsof`, with only the options that they also have on macOS. */
import { spawnSync } from 'node:child_process';
import { basename, resolve } from 'node:path';
import { Failure } from '../failure.js';
import { hasSigusr1 } from './proc.js';
import type { Listener, System } from './target.js';

function run(program: string, args: (string | number)[]): string {
  // macOS keeps lsof in /usr/sbin, which a user's PATH may lack.
  const env = { ...process.env, PATH: `${process.env.PATH}:/bin:/usr/sbin`, LC_ALL: 'C' };
  const { error, stdout } = spawnSync(program, args.map(String), {
    encoding: 'utf8',
    env,
    maxBuffer: 1 << 28,
  });
  if (error === undefined) return stdout;
  throw new Failure(
    'unexpected',
    `inspect needs ${program} on this system, and cannot run it: ${error.message}`,
  );
}

function column(pid: number, keyword: string): string {
  return run('ps', ['-ww', '-o', `${keyword}=`, '-p', pid]).trim();
}

/** `lsof -F` prints one field on each line, after a letter. An `f` begins the next file. */
function openFiles(pid: number | undefined, ...selection: string[]): Record<string, string>[] {
  const ofProcess = pid === undefined ? [] : ['-a', '-p', pid];
  const text = run('lsof', ['-nPw', ...ofProcess, ...selection, '-F', 'fdtn']);
  return text
    .split(/^(?=f)/m)
    .slice(1)
    .map(
      (file) =>
        Object.fromEntries(file.split('\n').map((line) => [line[0], line.slice(1)])) as Record<
          string,
          string
        >,
    );
}

function toListener({ f: fd, d: device, t: type, n: name = '' }: Record<string, string>): Listener {
  const [, host = '', port] = /^(.*):(\d+)$/.exec(name) ?? [];
  const isLocal = /^(127(\.\d+){3}|\[::1\])$/.test(host);
  const anywhere = type === 'IPv6' ? '[::1]' : '127.0.0.1';
  const loopback = isLocal ? host : host === '*' ? anywhere : undefined;
  return { id: `${fd} ${device} ${name}`, port: Number(port), loopback, isLocal };
}

export const ps: System = {
  pollMs: 100,

  startOf(pid) {
    const [, state, start] =
      /^(\S+)\s+(.*)$/.exec(run('ps', ['-o', 'stat=', '-o', 'lstart=', '-p', pid]).trim()) ?? [];
    return state?.startsWith('Z') ? undefined : start;
  },

  programFilesOf: (pid) =>
    openFiles(pid, '-d', 'txt')
      .map(({ n: name = '' }) => ({ path: name, name }))
      .filter(({ name }, n) => n === 0 || basename(name).startsWith('libnode')),

  checkReach() {},

  isStopped: (pid) => /^t/i.test(column(pid, 'stat')),

  ownPidOf: (pid) => pid,

  handlesSigusr1(pid) {
    // The `ps` of macOS lacks this keyword.
    const mask = column(pid, 'sigcatch');
    return /^[\da-f]+$/.test(mask) ? hasSigusr1(mask) : undefined;
  },

  commandLineOf(pid) {
    const line = column(pid, 'command');
    const [program] = this.programFilesOf(pid);
    // A title has no mark of its own here, so the line must begin with the name of the program.
    const names = [
      program?.name,
      basename(program?.name ?? 'node'),
      /^\S*node(js)?(?= |$)/.exec(line)?.[0],
    ];
    const first = names.find((name) => name && `${line} `.startsWith(`${name} `));
    if (first === undefined) return { words: [line], areWordsWhole: false, isRetitled: true };
    const words = [first, ...line.slice(first.length).split(' ').filter(Boolean)];
    return { words, areWordsWhole: false, isRetitled: false };
  },

  variableOf(pid, name) {
    // With `e`, the environment follows the command line. A value ends where the next name begins.
    const line = run('ps', ['eww', '-o', 'command=', '-p', pid]).trim();
    const environment = line.slice(column(pid, 'command').length);
    return new RegExp(` ${name}=(.*?)(?= [A-Za-z_]\\w*=|$)`, 's').exec(environment)?.[1];
  },

  pathFor: (pid, file) => resolve(openFiles(pid, '-d', 'cwd')[0]?.n ?? '/', file),

  addressSpaceLeft: () => Infinity,

  listeners: (pid) => openFiles(pid, '-iTCP', '-sTCP:LISTEN').map(toListener),

  parents: () =>
    [...run('ps', ['-A', '-o', 'pid=', '-o', 'ppid=']).matchAll(/(\d+) +(\d+)/g)].map(
      ([, pid, parent]) => [Number(pid), Number(parent)],
    ),
};
