// An early return skips the release.
import { Semaphore } from 'waitwise';

const pool = new Semaphore(1, { name: 'pool' });

async function lookUp(id) {
  const permit = await pool.acquire(); // guilty
  if (id < 0) return undefined;
  permit.release();
  return { id };
}

// Stands for a server, which keeps the process alive for a while.
setTimeout(() => {}, 1000);
await lookUp(-1);
await lookUp(1);
