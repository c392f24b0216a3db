/** Asks Linux, through /proc. */
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { constants } from 'node:os';
import { isAbsolute } from 'node:path';
import { orElse } from '../../core/functions/or-else.js';
import { Failure } from '../failure.js';
import type { Listener, System } from './target.js';

const LISTENING = '0A';

function read(pid: number | 'self', name: string): string {
  return orElse(() => readFileSync(`/proc/${pid}/${name}`, 'utf8'), '');
}

function link(path: string): string {
  return orElse(() => readlinkSync(`/proc/${path}`), '');
}

function status(pid: number, field: string): string {
  return new RegExp(`^${field}:\\s*(.*)$`, 'm').exec(read(pid, 'status'))?.[1] ?? '';
}

/** The fields after the name, which is in parentheses and may hold anything. */
function stat(pid: number): string[] {
  return read(pid, 'stat')
    .replace(/^.*\) /s, '')
    .split(' ');
}

export function hasSigusr1(hexMask: string): boolean {
  return ((BigInt(`0x${hexMask || 0}`) >> BigInt(constants.signals.SIGUSR1 - 1)) & 1n) === 1n;
}

/** An address is written as 32-bit words in hex, each with its lowest byte first. */
function toListener([, local, , , , , , , , inode]: string[]): Listener {
  const [hex = '', port = ''] = local!.split(':');
  const bytes = Buffer.from(hex, 'hex').swap32();
  const isV4Loopback = bytes.length === 4 && bytes[0] === 127;
  const isV6Loopback = bytes.toString('hex') === '1'.padStart(32, '0');
  const anywhere = /^0+$/.test(hex) ? (bytes.length === 4 ? '127.0.0.1' : '[::1]') : undefined;
  const loopback = isV4Loopback ? bytes.join('.') : isV6Loopback ? '[::1]' : anywhere;
  return { id: inode!, port: parseInt(port, 16), loopback, isLocal: isV4Loopback || isV6Loopback };
}

export const proc: System = {
  pollMs: 10,

  startOf(pid) {
    const fields = stat(pid);
    // A thread has a folder too.
    return fields[0] === 'Z' || status(pid, 'Tgid') !== String(pid) ? undefined : fields[19];
  },

  programFilesOf(pid) {
    const name = link(`${pid}/exe`);
    return name === '' ? [] : [{ path: `/proc/${pid}/exe`, name }];
  },

  checkReach(pid) {
    if (link('self') !== String(process.pid))
      throw new Failure(
        'wrongProcess',
        `/proc here belongs to another PID namespace, so a signal would not reach its process ${pid}. Mount /proc anew.`,
      );
    if (link(`${pid}/ns/net`) !== link('self/ns/net'))
      throw new Failure(
        'wrongProcess',
        `process ${pid} has a network of its own. Run this inside its container.`,
      );
  },

  isStopped: (pid) => /^t/i.test(status(pid, 'State')),

  ownPidOf: (pid) => Number(status(pid, 'NSpid').split(/\s+/).at(-1) || pid),

  handlesSigusr1: (pid) => hasSigusr1(status(pid, 'SigCgt')),

  commandLineOf(pid) {
    const line = read(pid, 'cmdline');
    const words = line.replace(/\0+$/, '').split('\0');
    // A title is one word, and zeros fill the rest. A script's last argument may be empty too.
    const isRetitled = words.length === 1 && !/node[^/]*\0$/.test(line);
    return { words, areWordsWhole: true, isRetitled };
  },

  variableOf: (pid, name) =>
    read(pid, 'environ')
      .split('\0')
      .find((entry) => entry.startsWith(`${name}=`))
      ?.slice(name.length + 1),

  pathFor: (pid, file) => `/proc/${pid}/${isAbsolute(file) ? 'root' : 'cwd'}/${file}`,

  addressSpaceLeft(pid) {
    const limit = /^Max address space\s+(\d+)/m.exec(read(pid, 'limits'))?.[1];
    return Number(limit ?? Infinity) - 1024 * parseInt(status(pid, 'VmSize') || '0');
  },

  listeners(pid) {
    const all = ['tcp', 'tcp6']
      .flatMap((name) => read('self', `net/${name}`).split('\n'))
      .map((line) => line.trim().split(/\s+/))
      .filter((fields) => fields[3] === LISTENING)
      .map(toListener);
    if (pid === undefined) return all;
    const files = orElse(() => readdirSync(`/proc/${pid}/fd`), []);
    const links = new Set(files.map((fd) => link(`${pid}/fd/${fd}`)));
    return all.filter(({ id }) => links.has(`socket:[${id}]`));
  },

  parents: () =>
    readdirSync('/proc')
      .filter((name) => /^\d+$/.test(name))
      .map((name) => [Number(name), Number(stat(Number(name))[1])]),
};
