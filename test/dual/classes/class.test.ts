import { afterAll, describe, expect, test } from 'vitest';
import { ClosedError, dual, RateLimiter } from 'waitwise';
import {
  disposedNames,
  Local,
  localDisposed,
  numbers,
  Remote,
  Savings,
  Single,
} from '../../fixtures/classes.js';
import { collect, collectGarbage, thrownBy } from '../../support/async-tools.js';

afterAll(dual.shutdown);

const read = async (source, sync) => (sync ? [...source] : collect(source));

describe.each([
  ['here', true],
  ['here', false],
  ['on the runner', true],
  ['on the runner', false],
])('an instance that lives %s, with sync: %s', (place, sync) => {
  const Class = place === 'here' ? Local : Remote;

  test('has a mode, which a flag overrides, and one state', async () => {
    const account = new Class('ada', 5, { sync });
    expect(
      [account.deposit(1), account.balance, account.name].map((value) => value instanceof Promise),
    ).toEqual([!sync, !sync, !sync]);
    expect(await account.deposit(2, { sync: !sync })).toBe(account);
    expect([
      await account.balance,
      dual.get(account, 'balance', { sync: true }),
      await account.tip(),
      account.tip.sync(),
    ]).toEqual([8, 8, 9, 10]);
    account.balance = 20;
    account.name = 'eve';
    expect([await account.describe(), account instanceof Class, Class.kind()]).toEqual([
      'eve-1: 20',
      true,
      'account',
    ]);
  });

  test("runs a cached getter once, for both modes and the class's own code, and retries a failure", async () => {
    const account = new Class('flaky', { sync });
    await expect(async () => account.number).rejects.toThrow('try again');
    expect([
      await account.number,
      await dual.get(account, 'number', { sync: !sync }),
      await account.describe(),
      await account.reads,
    ]).toEqual(['flaky-2', 'flaky-2', 'flaky-2: 0', 2]);
  });

  test('throws from new what the constructor throws', () => {
    expect(() => new Class('debtor', -1, { sync })).toThrow(new RangeError('negative balance'));
  });

  test('is disposed by using, once, and then refuses calls', async () => {
    const name = `disposable ${sync}`;
    const account = new Class(name, { sync });
    if (sync) {
      using _scoped = account;
    } else {
      await using _scoped = account;
    }
    account[Symbol.dispose]();
    expect(
      (place === 'here' ? localDisposed : disposedNames.sync()).filter((other) => other === name),
    ).toEqual([name]);
    await expect(async () => account.describe()).rejects.toThrow(ClosedError);
  });

  test('a method or getter maps across instances', async () => {
    const accounts = [1, 5, 3].map((balance) => new Class('a', balance));
    expect([
      await dual.member(Class, 'balance').sum(accounts, { sync }),
      await dual.member(Class, 'tip').map(accounts, { sync }),
    ]).toEqual([9, [2, 6, 4]]);
    await expect(async () => dual.member(Class, 'tip')({}, { sync })).rejects.toThrow(
      'instance must be an instance of a dual class',
    );
  });

  test('can be extended by a plain class, which stays on this thread', async () => {
    class Generous extends Class {
      #bonus = 100;
      deposit(amount) {
        return super.deposit(amount + this.#bonus);
      }
    }
    expect(await (await new Generous('g', { sync }).deposit(1)).balance).toBe(101);
  });
});

describe('an instance on the runner', () => {
  test.each([true, false])(
    'has async methods, getters and iterators, with sync: %s',
    async (sync) => {
      const account = new Remote('ada', 5, { sync });
      await expect(async () => account.rating).rejects.toThrow('not yet');
      expect([
        await account.rating,
        await account.rating,
        await account.withdraw(2),
        await read(account, sync),
        await read(account.countDown(), sync),
      ]).toEqual([2, 2, 3, ['ada', 3], [3, 2, 1]]);
    },
  );

  test('may be of a dual class that extends a dual class', () => {
    const account = new Savings('s', 4, { sync: true });
    expect([
      account.grow(),
      account.withdraw(1),
      account.balance,
      account instanceof Remote,
    ]).toEqual([8, 7, 7, true]);
  });

  test('singleton keeps one for each mode and arguments, until it is disposed', () => {
    const one = new Single('a', { sync: true });
    expect(
      [new Single('a', { sync: true }), new Single('a'), new Single('b', { sync: true })].map(
        (other) => other === one,
      ),
    ).toEqual([true, false, false]);
    one[Symbol.dispose]();
    expect(new Single('a', { sync: true }) === one).toBe(false);
  });

  test('is freed there when it is collected here', async () => {
    const Tracked = dual.class(
      class {
        constructor() {
          globalThis.tracked = new WeakRef(this);
        }
        async method() {}
      },
    );
    const isFreed = dual(
      async () => (
        await new Promise(setImmediate),
        globalThis.gc(),
        globalThis.tracked.deref() === undefined
      ),
    );
    const held = [new Tracked()];
    expect(isFreed.sync()).toBe(false);
    held.pop();
    await collectGarbage(isFreed.sync);
  });

  test('does not outlive its runner, nor pass for one of the next', async () => {
    const [account, single, iterator] = [
      new Remote('old', { sync: true }),
      new Single('old'),
      numbers.sync(5),
    ];
    iterator.next();
    const pending = dual(async () => new Promise((resolve) => setTimeout(resolve, 60_000)), {
      thread: 'worker',
    })().catch((error) => error);
    await dual.shutdown();
    expect(new Remote('new', { sync: true }).name).toBe('new');
    for (const error of [
      thrownBy(() => account.name),
      thrownBy(() => iterator.next()),
      await pending,
    ]) {
      expect(error).toMatchObject({
        code: 'RUNNER_REPLACED',
        message: expect.stringContaining('was shut down'),
      });
    }
    expect(new Single('old') === single).toBe(false);
    account[Symbol.dispose]();
  });
});

test("a class's rate covers all its methods and instances", () => {
  const rate = new RateLimiter({ limit: 2, per: 1e9 });
  const Limited = dual.class(
    class {
      a() {}
      b() {}
      get free() {
        return 1;
      }
    },
    { rate, default: 'sync' },
  );
  new Limited().a();
  new Limited().b();
  expect([rate.tryAcquire(), new Limited().free]).toEqual([false, 1]);
  expect(() => dual.class(class {}, { cached: ['missing'] })).toThrow(
    'each of cached must be a getter of dual class, got "missing"',
  );
});

test('an instance is never silently emptied or given a second state', () => {
  const account = new Remote('a', { sync: true });
  expect(thrownBy(() => account.deposit(new Local('b')))).toMatchObject({
    code: 'NOT_CLONEABLE',
    message: expect.stringContaining('arguments[0] is a DualInstance'),
  });
  expect(() => (account.undeclared = 1)).toThrow(TypeError);
});

test('using runs the sync disposer, and await using the async one', async () => {
  const log = [];
  const Both = dual.class(
    class {
      [Symbol.dispose]() {
        log.push('sync');
      }
      async [Symbol.asyncDispose]() {
        log.push('async');
      }
    },
  );
  {
    await using _awaited = new Both();
    using _blocking = new Both();
  }
  expect(log).toEqual(['sync', 'async']);
});

describe.each([undefined, 'worker'])('with thread: %s', (thread) => {
  test('a field that holds a function is a method, until it is assigned', async () => {
    const Counter = dual.class(
      class {
        n = 0;
        add = (by) => (this.n += by);
        upTo = async function* (last) {
          yield* [1, last];
        };
      },
      { thread },
    );
    const counter = new Counter();
    expect([
      await counter.add(1),
      counter.add(2, { sync: true }),
      await dual.member(Counter, 'add')(counter, 3),
    ]).toEqual([1, 3, 6]);
    expect(await collect(counter.upTo(2))).toEqual([1, 2]);
    counter.add = 5;
    expect(await counter.add).toBe(5);
  });

  test('a class may be its own async iterator, which is closed only by a break', async () => {
    const Pages = dual.class(
      class {
        n = 0;
        closed = 0;
        [Symbol.asyncIterator]() {
          return this;
        }
        next() {
          return Promise.resolve({ value: ++this.n, done: this.n > 3 });
        }
        return() {
          return { done: true, value: this.closed++ };
        }
      },
      { thread },
    );
    const pages = new Pages();
    for await (const _ of pages) break;
    expect([await collect(pages), await pages.closed]).toEqual([[2, 3], 1]);
  });
});

describe.each([undefined, 'worker'])('with thread: %s', (thread) => {
  test('delete of a cached getter forgets its value once, from inside and from outside', async () => {
    const source =
      'class { issued = 0; get token() { return ++this.issued } forget() { delete this.token } read() { return this.token } }';
    const Session = dual.class(new Function(`return ${source}`)(), { cached: ['token'], thread });
    for (const sync of [true, false]) {
      const [session, reads] = [new Session({ sync }), []];
      const forgets = [() => {}, () => session.forget(), () => delete session.token];
      for (const forget of [...forgets, ...forgets]) {
        await forget();
        reads.push(await session.read(), await session.token);
      }
      expect(reads).toEqual([1, 1, 2, 2, 3, 3, 3, 3, 4, 4, 5, 5]);
      expect(session).toBeInstanceOf(Session);
    }
  });
});
