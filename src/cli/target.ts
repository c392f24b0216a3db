/** What Linux tells of another process, through /proc. Nothing here touches that process. */
import { closeSync, openSync, readdirSync, readFileSync, readlinkSync, readSync } from 'node:fs';
import { constants } from 'node:os';
import { Failure } from './failure.js';

export interface Listener {
  readonly inode: string;
  readonly port: number;
  /** The loopback address at which it can be reached, if any. */
  readonly loopback: string | undefined;
  /** Whether it can be reached only there. */
  readonly isLocal: boolean;
}

/** The symbol of `node::Start`, which every build of Node has, whatever its file is called. */
const NODE_SYMBOL = '_ZN4node5StartEiPPc';
const LISTENING = '0A';

function contains(path: string, text: string): boolean {
  const [file, chunk] = [openSync(path, 'r'), Buffer.alloc(1 << 22)];
  try {
    for (let at = 0, size = chunk.length; size === chunk.length; at += size - text.length) {
      size = readSync(file, chunk, 0, chunk.length, at);
      if (chunk.subarray(0, size).includes(text)) return true;
    }
    return false;
  } finally {
    closeSync(file);
  }
}

function orElse<T>(read: () => T, fallback: T): T {
  try {
    return read();
  } catch {
    return fallback;
  }
}

/** An address is written as 32-bit words in hex, each with its lowest byte first. */
function toListener([, local, , , , , , , , inode]: string[]): Listener {
  const [hex = '', port = ''] = local!.split(':');
  const bytes = Buffer.from(hex, 'hex').swap32();
  const isV4Loopback = bytes.length === 4 && bytes[0] === 127;
  const isV6Loopback = bytes.toString('hex') === '1'.padStart(32, '0');
  const anywhere = /^0+$/.test(hex) ? (bytes.length === 4 ? '127.0.0.1' : '[::1]') : undefined;
  const loopback = isV4Loopback ? bytes.join('.') : isV6Loopback ? '[::1]' : anywhere;
  return {
    inode: inode!,
    port: parseInt(port, 16),
    loopback,
    isLocal: isV4Loopback || isV6Loopback,
  };
}

/** Every listening TCP socket of this network. */
export function allListeners(): Listener[] {
  return ['tcp', 'tcp6']
    .flatMap((name) => orElse(() => readFileSync(`/proc/self/net/${name}`, 'utf8'), '').split('\n'))
    .map((line) => line.trim().split(/\s+/))
    .filter((fields) => fields[3] === LISTENING)
    .map(toListener);
}

export class Target {
  readonly pid: number;
  readonly #startedAt: string | undefined;

  /** Throws unless `pid` is a running Node process that this one may look at. */
  constructor(pid: number) {
    this.pid = pid;
    if (process.platform !== 'linux')
      throw new Failure(
        'wrongProcess',
        'inspect works only on Linux, where it can confirm what a process is. Use WAITWISE_SNAPSHOT_ON instead.',
      );
    this.#startedAt = this.#startTime();
    if (
      this.#startedAt === undefined ||
      this.#status('Tgid') !== String(pid) ||
      pid === process.pid
    )
      throw new Failure('wrongProcess', `there is no process ${pid}.`);
    const program = orElse(() => readlinkSync(`/proc/${pid}/exe`), undefined);
    if (program === undefined)
      throw new Failure('wrongProcess', `process ${pid} belongs to another user, or has ended.`);
    if (!orElse(() => contains(`/proc/${pid}/exe`, NODE_SYMBOL), false))
      throw new Failure(
        'wrongProcess',
        `process ${pid} is not Node: it runs ${JSON.stringify(program)}.`,
      );
    if (readlinkSync(`/proc/${pid}/ns/net`) !== readlinkSync('/proc/self/ns/net'))
      throw new Failure(
        'wrongProcess',
        `process ${pid} has a network of its own. Run this inside its container.`,
      );
    if (/^t/i.test(this.#status('State')))
      throw new Failure('noAnswer', `process ${pid} is stopped. Continue it first.`);
  }

  /** Whether the PID still means the same process. */
  get isRunning(): boolean {
    return this.#startTime() === this.#startedAt;
  }

  /** Without a handler, the signal would end it. */
  get handlesSigusr1(): boolean {
    return (
      ((BigInt(`0x${this.#status('SigCgt') || 0}`) >> BigInt(constants.signals.SIGUSR1 - 1)) &
        1n) ===
      1n
    );
  }

  /** Node's flags may be among these: first the words of `NODE_OPTIONS`, then those of the command line. */
  get words(): string[] {
    const options =
      this.#read('environ')
        .split('\0')
        .find((entry) => entry.startsWith('NODE_OPTIONS=')) ?? '';
    return [
      ...options.slice('NODE_OPTIONS='.length).replaceAll('"', '').split(/\s+/),
      ...this.#read('cmdline').split('\0'),
    ];
  }

  /** Setting `process.title` overwrites the command line, and a file may hold more flags. */
  get hasHiddenFlags(): boolean {
    const line = this.#read('cmdline');
    const isRetitled =
      line.endsWith('\0\0') || (line.split('\0').length <= 2 && !/node[^/]*\0$/.test(line));
    return (
      isRetitled ||
      this.words.some((word) => /^--(env-file|experimental-(default-)?config-file)/.test(word))
    );
  }

  get listeners(): Listener[] {
    const folder = `/proc/${this.pid}/fd`;
    const links = new Set(
      orElse(() => readdirSync(folder), []).map((fd) =>
        orElse(() => readlinkSync(`${folder}/${fd}`), ''),
      ),
    );
    return allListeners().filter(({ inode }) => links.has(`socket:[${inode}]`));
  }

  #read(name: string): string {
    return orElse(() => readFileSync(`/proc/${this.pid}/${name}`, 'utf8'), '');
  }

  #status(field: string): string {
    return new RegExp(`^${field}:\\s*(.*)$`, 'm').exec(this.#read('status'))?.[1] ?? '';
  }

  #startTime(): string | undefined {
    // The name, in parentheses, may hold anything.
    const fields = this.#read('stat')
      .replace(/^.*\) /s, '')
      .split(' ');
    return fields[0] === 'Z' ? undefined : fields[19];
  }
}
