// Draws docs/stall.png and docs/hang.png: what two commands write to a terminal.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { chromium } from 'playwright-core';
import { chromiumPath } from '../test/support/chromium.js';
import { freePort } from '../test/support/redis-server.js';

const STYLES = { '1;33': 'color:#e5c07b;font-weight:bold', 36: 'color:#56b6c2', 2: 'opacity:.65' };
const LOOK =
  'display:inline-block;max-width:100ch;white-space:pre-wrap;padding:16px;background:#21252b;color:#dcdfe4;font:14px/1.5 DejaVu Sans Mono,monospace';

const browser = await chromium.launch({
  executablePath: chromiumPath,
  args: ['--disable-background-networking'],
});

/** `shown` is how a user who has installed the package types the command. */
async function draw(path, command, shown = command) {
  const output = execFileSync('script', ['-qec', command, '/dev/null'], { encoding: 'utf8' });
  const html = `$ ${shown}\n${output}`
    .replaceAll('<', '&lt;')
    // oxlint-disable-next-line no-control-regex -- colours are control characters
    .replace(/\x1b\[([\d;]+)m/g, (_, code) =>
      code === '0' ? '</span>' : `<span style="${STYLES[code]}">`,
    );
  const page = await browser.newPage({ deviceScaleFactor: 1.5 });
  await page.setContent(`<pre style="${LOOK}">${html}</pre>`);
  await page.locator('pre').screenshot({ path });
}

await draw(
  'docs/stall.png',
  'WAITWISE_DEBUG=1 WAITWISE_STALL_AFTER=1000 node examples/stalled-checkout.js',
);

const shop = spawn(process.execPath, [
  `--inspect-port=${await freePort()}`,
  'examples/hung-shop.js',
]);
try {
  await once(shop.stdout, 'data');
  // Its requests are under way by then.
  await sleep(1000);
  await draw(
    'docs/hang.png',
    `node dist/cli.js inspect ${shop.pid}`,
    `npx waitwise inspect ${shop.pid}`,
  );
} finally {
  shop.kill();
}
await browser.close();
