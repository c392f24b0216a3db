// A job times out, but its function ignores the signal and keeps the only worker.
import { ProcessingQueue } from 'waitwise';

const uploads = new ProcessingQueue(() => new Promise(() => {}), {
  name: 'uploads',
  jobTimeout: 50,
});

setTimeout(() => {}, 1000);
const first = uploads.add('a.png'); // guilty
await first.catch(() => {});
await uploads.add('b.png');
