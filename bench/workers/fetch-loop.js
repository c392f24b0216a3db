// For each message, fetches that many times in a row, and answers with the CPU time that it took.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { answerWithCpuTime } from './cpu-time.js';

const [setUp, port] = process.argv.slice(2);

// `waitwise run` would not pass the channel on, so this loads its script as it does.
if (setUp === 'followed') {
  const folder = mkdtempSync(join(tmpdir(), 'waitwise-bench-'));
  process.env.WAITWISE_RUN = JSON.stringify({ folder, afterMs: 30_000 });
  await import('../../dist/hangs/preload.cjs');
  process.on('exit', () => rmSync(folder, { recursive: true }));
}

answerWithCpuTime(async (count) => {
  for (let n = 0; n < count; n++) await (await fetch(`http://127.0.0.1:${port}/${n}`)).json();
});
