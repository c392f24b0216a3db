import { Semaphore } from 'waitwise';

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
}

const loaded: [string, number] = await new Repo().load(7);
{
  using _permit = await db.acquire();
}
console.log(loaded.join(), await new Repo().migrate(), db.available);
