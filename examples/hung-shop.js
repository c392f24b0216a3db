// A shop that hangs, and does not use waitwise. To see where: npx waitwise inspect PID
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';

const taxService = createServer(() => {});
await once(taxService.listen(0, '127.0.0.1'), 'listening');

async function priceCart() {
  const tax = await fetch(`http://127.0.0.1:${taxService.address().port}/tax`);
  return 100 + (await tax.json());
}

async function postOrder() {
  return { total: await priceCart() };
}

async function nightlyReport() {
  await sleep(3_600_000);
}

for (let n = 0; n < 16; n++) void postOrder();
void nightlyReport();
console.log(`PID ${process.pid}`);
