// Three philosophers each hold one fork, and wait for the next.
import { setTimeout as sleep } from 'node:timers/promises';
import { Mutex } from 'waitwise';

const forks = ['red', 'green', 'blue'].map((name) => new Mutex({ name }));

function dine(left, right) {
  return left.run(async () => {
    await sleep(10);
    await right.run(() => console.log('eating')); // guilty
  });
}

await Promise.all(forks.map((fork, i) => dine(fork, forks[(i + 1) % 3])));
