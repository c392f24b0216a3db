import { AdaptiveRateLimiter } from 'waitwise/http';
import { describe, expect, test } from 'vitest';
import * as ww from 'waitwise';
import { range } from './support/async-tools.js';
import { output, script } from './support/child.js';
import { mutexSubject, semaphoreSubject, testRules } from './support/rules.js';

const LIMIT = { runs: true, limits: true };

for (const kind of ['Semaphore', 'PrioritySemaphore', 'SharedSemaphore']) {
  testRules(kind, (options) => semaphoreSubject(new ww[kind](0, options)), LIMIT);
}

for (const kind of ['Mutex', 'SharedMutex']) {
  testRules(kind, (options) => mutexSubject(new ww[kind](options)), LIMIT);
}

testRules(
  'KeyedSemaphore',
  async (options) => {
    const keyed = new ww.KeyedSemaphore(1, options);
    const held = await keyed.acquire('key');
    return {
      run: (fn, runOptions) => keyed.run('key', fn, runOptions),
      wrap: (fn, wrapOptions) => keyed.wrap(fn, { ...wrapOptions, key: () => 'key' }),
      open: held.release,
      waiting: () => keyed.waiting,
      isUntouched: () => keyed.size === 0,
    };
  },
  LIMIT,
);

testRules(
  'RateLimiter',
  (options, clock) => {
    const limiter = new ww.RateLimiter({ limit: 200_000, per: 2 ** 33 }, options);
    limiter.tryAcquire({ weight: 200_000 });
    return {
      run: (fn, runOptions) => limiter.run(fn, runOptions),
      wait: (waitOptions) => limiter.acquire(waitOptions),
      wrap: limiter.wrap,
      open: () => void clock.tick(2 ** 33),
      waiting: () => limiter.waiting,
      isUntouched: () => limiter.tryAcquire({ weight: 200_000 }) && clock.tick(2 ** 33) > 0,
    };
  },
  LIMIT,
);

const LONG = { limit: 200_000, per: 2 ** 33 };
for (const [title, make] of Object.entries({
  'a token bucket': (options) =>
    new ww.RateLimiter({ limit: 1, per: 2 ** 33, burst: 200_000 }, options),
  KeyedRateLimiter: (options) => {
    const keyed = new ww.KeyedRateLimiter(LONG, options);
    return {
      run: (fn, runOptions) => keyed.run('key', fn, runOptions),
      wrap: (fn, wrapOptions) => keyed.wrap(fn, { ...wrapOptions, key: () => 'key' }),
    };
  },
  AdaptiveRateLimiter: (options) =>
    new AdaptiveRateLimiter({ ...options, start: Infinity, max: LONG }),
  'a group of a queue': (options) => {
    const queue = new ww.ProcessingQueue((fn) => fn(), {
      ...options,
      workers: 2,
      groups: { by: () => 1, rate: LONG },
    });
    return { run: (fn, runOptions) => queue.add(fn, runOptions) };
  },
})) {
  testRules(
    title,
    async (options, clock) => {
      const limit = make(options);
      await limit.run(() => {}, { weight: 200_000 });
      const open = () =>
        void (limit.setRate
          ? limit.setRate({ limit: 1, per: 1, burst: 1e6 })
          : clock.tick(2 ** 33));
      return { run: (fn, runOptions) => limit.run(fn, runOptions), wrap: limit.wrap, open };
    },
    { runs: true, limits: !title.includes('queue') },
  );
}

testRules('AdaptiveRateLimiter.acquire', (options, clock) => {
  const limiter = new AdaptiveRateLimiter({ ...options, start: Infinity });
  limiter.pauseFor(2 ** 33);
  return {
    wait: (waitOptions) => limiter.acquire(waitOptions),
    open: () => void clock.tick(2 ** 33),
    waiting: () => limiter.waiting,
  };
});

for (const role of ['read', 'write']) {
  testRules(
    `ReadWriteLock.${role}`,
    async (options) => {
      const lock = new ww.ReadWriteLock(options);
      const held = await lock.acquireWrite();
      return {
        run: (fn, runOptions) => lock[role](fn, runOptions),
        open: held.release,
        waiting: () => lock.waiting,
        isUntouched: () => lock.readers === 0 && !lock.isWriting,
      };
    },
    { ...LIMIT, wraps: false },
  );
}

for (const kind of ['Semaphore', 'SharedSemaphore']) {
  testRules(`${kind}.idle`, (options) => {
    const semaphore = new ww[kind](1, options);
    const { release } = semaphore.tryAcquire();
    return { wait: (waitOptions) => semaphore.idle(waitOptions), open: release };
  });
}

testRules('ProcessingQueue.until', (options) => {
  const queue = new ww.ProcessingQueue(() => {}, options);
  return {
    wait: (waitOptions) => queue.until(({ isPaused }) => isPaused, waitOptions),
    open: () => queue.pause(),
  };
});

testRules(
  'FunctionQueue',
  (options) => {
    const queue = new ww.FunctionQueue({ ...options, workers: 0 });
    return {
      run: (fn, runOptions) => queue.add(fn, runOptions),
      open: () => void (queue.workers = 1),
      waiting: () => queue.size,
    };
  },
  { runs: true },
);

testRules('a task group', (options = {}) => {
  const event = new ww.AsyncEvent(options);
  const body = (group) => group.spawn((signal) => event.wait({ signal }));
  return {
    wait: (waitOptions) => ww.taskGroup(body, { ...options, ...waitOptions }),
    open: () => event.set(),
  };
});

for (const kind of ['AsyncEvent', 'SharedEvent']) {
  testRules(kind, (options) => {
    const event = new ww[kind](options);
    return {
      wait: (waitOptions) => event.wait(waitOptions),
      open: () => event.set(),
      waiting: () => event.waiting,
    };
  });
}

for (const kind of ['CounterLock', 'SharedCounterLock']) {
  testRules(kind, (options) => {
    const lock = new ww[kind](0, options);
    return {
      wait: (waitOptions) => lock.waitFor(3, waitOptions),
      open: () => lock.set(3),
      waiting: () => lock.waiting,
    };
  });
}

testRules('CounterLockCluster', (options) => {
  const locks = range(2).map(() => new ww.CounterLock(0, { name: 'seen' }));
  const cluster = new ww.CounterLockCluster(locks, options);
  return {
    wait: (waitOptions) => cluster.waitFor(3, waitOptions),
    open: () => locks.forEach((lock) => lock.set(3)),
    waiting: () => locks[0].waiting + locks[1].waiting,
  };
});

for (const kind of ['ProcessingQueue', 'PriorityProcessingQueue', 'SmartProcessingQueue']) {
  const subject = (more, open) => (options) => {
    const queue = new ww[kind](({ fn }) => fn(), {
      ...options,
      ...more(),
      ...(kind.startsWith('Smart') && { key: ({ id }) => id }),
    });
    let id = 0;
    return {
      queue,
      run: (fn, runOptions) => queue.add({ fn, id: id++ }, runOptions),
      open: () => open(queue),
      waiting: () => queue.size,
      isUntouched: () => queue.running === 0,
    };
  };
  testRules(
    kind,
    subject(
      () => ({ workers: 0 }),
      (queue) => void (queue.workers = 1),
    ),
    { runs: true },
  );

  let semaphore;
  const behindSemaphore = subject(
    () => ({ semaphore: (semaphore = new ww.Semaphore(0)) }),
    () => void (semaphore.capacity = 1),
  );
  testRules(`${kind} behind a semaphore`, behindSemaphore, { runs: true });

  testRules(`${kind}.put`, (options) => {
    const queue = new ww[kind](() => {}, { ...options, workers: 0, maxSize: 1 });
    let id = 0;
    void queue.add(id++);
    return {
      wait: (putOptions) => queue.put(id++, putOptions).then(({ result }) => result),
      open: () => ((queue.workers = 1), queue.join()),
      isUntouched: () => queue.stats().added === 1,
    };
  });

  testRules(`${kind}.put into a full group`, (options) => {
    const groups = { by: () => 'one', maxSize: 1 };
    const queue = new ww[kind](() => {}, { ...options, workers: 0, groups });
    let id = 0;
    void queue.add(id++);
    return {
      wait: (putOptions) => queue.put(id++, putOptions).then(({ result }) => result),
      open: () => ((queue.workers = 1), queue.join()),
      isUntouched: () => queue.stats().added === 1,
    };
  });

  testRules(`${kind}.join`, (options) => {
    const queue = new ww[kind](() => {}, { ...options, workers: 0 });
    const job = queue.add(0);
    return {
      wait: (joinOptions) => queue.join(joinOptions),
      open: () => ((queue.workers = 1), job),
    };
  });
}

for (const kind of ['Queue', 'PriorityQueue']) {
  testRules(`${kind}.get`, (options) => {
    const queue = new ww[kind](options);
    return {
      wait: (getOptions) => queue.get(getOptions),
      open: () => range(50).forEach((i) => queue.tryPut(i)),
      isUntouched: () => queue.size === 50,
    };
  });

  testRules(`${kind}.put`, (options) => {
    const queue = new ww[kind]({ ...options, maxSize: 50 });
    range(50).forEach((i) => queue.tryPut(i));
    return {
      wait: (putOptions) => queue.put(0, putOptions),
      open: () => void queue.drain(),
      isUntouched: () => queue.size === 0,
    };
  });

  testRules(`${kind}.join`, (options) => {
    const queue = new ww[kind](options);
    queue.tryPut(0);
    return {
      wait: (joinOptions) => queue.join(joinOptions),
      open: () => queue.taskDone(queue.drain().length),
    };
  });
}

testRules('TaskMap.get', (options) => {
  const event = new ww.AsyncEvent();
  const tasks = new ww.TaskMap(() => event.wait(), options);
  return { wait: (getOptions) => tasks.get('key', getOptions), open: () => event.set() };
});

describe('nothing lingers', () => {
  test.each([
    [
      'a queue under a one-minute window',
      `await new ProcessingQueue(() => 1, { rate: { limit: 1, per: 60000 }, jobTimeout: 60000 }).add(0, { timeout: 60000 })`,
    ],
    [
      'a rate limiter whose waiter gave up',
      `const r = new RateLimiter({ limit: 1, per: 60000 }); await r.acquire(); await r.acquire({ timeout: 1 }).catch(() => {})`,
    ],
    [
      'a pause with no job behind it',
      `const q = new ProcessingQueue(() => 1); q.pauseFor(60000); await q.add(0, { timeout: 1 }).catch(() => {})`,
    ],
    [
      'a cleared retry',
      `const q = new ProcessingQueue(() => { setTimeout(() => q.clear()); throw 1 }, { retry: { attempts: 2, delay: 60000 } }); await q.add(0).catch(() => {})`,
    ],
    [
      'a shared wait that timed out',
      `await new SharedEvent().wait({ timeout: 1 }).catch(() => {})`,
    ],
    ['a cached call', `await dual(async () => 1, { cache: { ttl: 60000 }, timeout: 60000 })()`],
  ])('the process exits at once after %s', async (_, code) => {
    const probe = `${code}; await new Promise(setImmediate); console.log(process.getActiveResourcesInfo().includes('Timeout'))`;
    expect(await output(script(probe))).toBe('false');
  });
});
