// A tax service never answers. To see the report:
// WAITWISE_DEBUG=1 WAITWISE_STALL_AFTER=1000 node examples/stalled-checkout.js
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Semaphore } from 'waitwise';

const server = createServer((request, response) => request.url === '/tax' || response.end('5'));
await once(server.listen(0, '127.0.0.1'), 'listening');
const shop = `http://127.0.0.1:${server.address().port}`;

const checkout = new Semaphore(2, { name: 'checkout' });

async function priceCart(signal) {
  const goods = await (await fetch(`${shop}/goods`, { signal })).json();
  const tax = await fetch(`${shop}/tax`, { signal });
  return goods + (await tax.json());
}

const postOrder = checkout.wrap(async function postOrder(signal) {
  return { total: await priceCart(signal) };
});

const patience = AbortSignal.timeout(2000);
await Promise.allSettled(Array.from({ length: 6 }, () => postOrder(patience)));
server.close().closeAllConnections();
