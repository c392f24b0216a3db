// A job waits for room in its own queue, which only its own end could make.
import { ProcessingQueue } from 'waitwise';

const links = new ProcessingQueue(
  async (page) => {
    for (const link of ['a', 'b', 'c']) {
      await links.put(`${page}/${link}`); // guilty
    }
  },
  { name: 'links', workers: 1, maxSize: 2 },
);

await links.put('');
await links.join();
