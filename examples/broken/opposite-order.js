// Two mutexes, taken in opposite order.
import { setTimeout as sleep } from 'node:timers/promises';
import { Mutex } from 'waitwise';

const accounts = new Mutex({ name: 'accounts' });
const ledger = new Mutex({ name: 'ledger' });

async function transfer() {
  const first = await accounts.acquire();
  await sleep(10);
  const second = await ledger.acquire(); // guilty
  second.release();
  first.release();
}

async function audit() {
  const first = await ledger.acquire();
  await sleep(10);
  const second = await accounts.acquire(); // guilty
  second.release();
  first.release();
}

// Nothing awaits these, so Node exits with code 0, as if all were well.
transfer();
audit();
