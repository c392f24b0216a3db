/** Makes a worker's `console` work while its parent is blocked. */
import { builtin } from '../../../core/node.js';

type Done = (error?: Error | null) => void;

function writeFully(fd: number, bytes: Uint8Array): void {
  for (let at = 0; at < bytes.length;) {
    try {
      at += builtin('fs').writeSync(fd, bytes, at);
    } catch (error) {
      // Anything but a full pipe means that nobody reads, which `console` also ignores.
      if ((error as { code?: string }).code !== 'EAGAIN') return;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
}

/**
 * A worker's output normally passes through its parent's event loop, which is blocked. This
 * writes it straight to the process's own files, so it is in order and survives `process.exit`.
 */
export function writeOutputDirectly(): void {
  for (const [fd, stream] of [
    [1, process.stdout],
    [2, process.stderr],
  ] as const) {
    stream.write = (
      chunk: string | Uint8Array,
      encoding?: BufferEncoding | Done,
      done?: Done,
    ): boolean => {
      const charset = typeof encoding === 'string' ? encoding : 'utf8';
      writeFully(fd, typeof chunk === 'string' ? Buffer.from(chunk, charset) : chunk);
      const callback = typeof encoding === 'function' ? encoding : done;
      if (callback !== undefined) process.nextTick(callback);
      return true;
    };
  }
}
