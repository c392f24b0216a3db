// Draws docs/stall.png: what examples/stalled-checkout.js writes to a terminal.
import { execFileSync } from 'node:child_process';
import { chromium } from 'playwright-core';
import { chromiumPath } from '../test/support/chromium.js';

const command = 'WAITWISE_DEBUG=1 WAITWISE_STALL_AFTER=1000 node examples/stalled-checkout.js';
const STYLES = { '1;33': 'color:#e5c07b;font-weight:bold', 36: 'color:#56b6c2', 2: 'opacity:.65' };

const output = execFileSync('script', ['-qec', command, '/dev/null'], { encoding: 'utf8' });
const html = `$ ${command}\n${output}`
  .replaceAll('<', '&lt;')
  // oxlint-disable-next-line no-control-regex -- colours are control characters
  .replace(/\x1b\[([\d;]+)m/g, (_, code) =>
    code === '0' ? '</span>' : `<span style="${STYLES[code]}">`,
  );

const browser = await chromium.launch({
  executablePath: chromiumPath,
  args: ['--disable-background-networking'],
});
const page = await browser.newPage({ deviceScaleFactor: 1.5 });
const look =
  'display:inline-block;padding:16px;background:#21252b;color:#dcdfe4;font:14px/1.5 DejaVu Sans Mono,monospace';
await page.setContent(`<pre style="${look}">${html}</pre>`);
await page.locator('pre').screenshot({ path: 'docs/stall.png' });
await browser.close();
