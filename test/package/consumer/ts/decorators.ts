import { Semaphore } from 'waitwise';
import { watch } from 'waitwise/debug';

const db = new Semaphore(2);

class Repo {
  prefix = 'free: ';

  @db.wrap
  async load<T>(extra: T): Promise<[string, T]> {
    return [this.prefix + db.available, extra];
  }

  @db.wrap({ weight: 2 })
  async migrate(): Promise<string> {
    return this.prefix + db.available;
  }

  @watch
  @db.wrap
  async *rows(): AsyncGenerator<number> {
    yield db.available;
  }
}

for await (const free of new Repo().rows()) if (free !== 1) throw new Error('no permit is held');
const loaded: [string, number] = await new Repo().load(7);
{
  using _permit = await db.acquire();
}
console.log(loaded.join(), await new Repo().migrate(), db.available);
