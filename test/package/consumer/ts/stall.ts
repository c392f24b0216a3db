import { AsyncEvent } from 'waitwise';

interface TakesUpLines {
  name: string;
}

void new AsyncEvent({ name: 'mapped' } satisfies TakesUpLines).wait();
