// An off-by-one leaves the counter below what others wait for.
import { CounterLock } from 'waitwise';

const height = new CounterLock(0, { name: 'height' });

const readers = [10, 12].map((block) => height.waitFor(block)); // guilty
for (let block = 1; block < 10; block++) height.set(block);

setTimeout(() => {}, 1000);
await Promise.all(readers);
