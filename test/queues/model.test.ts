import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as ww from 'waitwise';
import { manual } from '../support/async-tools.js';
import { byPriority, checkModel, priorities, step, timeouts } from '../support/model.js';

const none = fc.constant(undefined);
const remove = (list, member) => list.includes(member) && list.splice(list.indexOf(member), 1);

test.each(['ProcessingQueue', 'PriorityProcessingQueue', 'SmartProcessingQueue'])(
  '%s follows its model',
  (kind) => {
    const isSmart = kind.startsWith('Smart');
    const add = step('add', {
      timeout: timeouts,
      key: isSmart ? fc.nat(5) : none,
      priority: kind.startsWith('Priority') ? priorities : none,
    });
    const finish = step('finish', { ok: fc.boolean() });
    const steps = [
      add,
      add,
      add,
      add,
      finish,
      finish,
      step('resize', { to: fc.nat(3) }),
      step('pause'),
      step('resume'),
      step('resume'),
      step('clear'),
    ];
    // A semaphore that never binds takes every job through admission, and must change nothing.
    const config = fc.record({
      workers: fc.nat(3),
      maxSize: fc.constantFrom(2, 5, Infinity),
      semaphore: fc.constantFrom(undefined, 100),
    });
    return checkModel(config, steps, (options, callers) => {
      const work = manual();
      const real = new ww[kind](work.fn, options);
      const [queued, running, started] = [[], [], []];
      let { workers } = options;
      let isPaused = false;
      const end = (job, state) => job.callers.splice(0).forEach((caller) => (caller.state = state));
      const order = isSmart ? (a, b) => b.callers.length - a.callers.length : byPriority;
      return {
        add({ timeout, key, priority }) {
          const caller = callers.add(
            (own, { id }) => real.add(key ?? id, { ...own, priority }),
            timeout,
          );
          const item = key ?? caller.id;
          caller.job = [...queued, ...running].find(
            (job) => job.item === item && job.callers.length > 0,
          );
          if (!caller.job && queued.length >= options.maxSize) return (caller.state = 'rejected');
          if (!caller.job) queued.push((caller.job = { item, priority, callers: [] }));
          caller.job.callers.push(caller);
        },
        cancel(caller) {
          remove(caller.job.callers, caller);
          if (caller.job.callers.length === 0) remove(queued, caller.job);
        },
        finish({ pick, ok }) {
          const [job] = running.splice(pick % running.length, 1);
          if (!job) return;
          const call = work.calls[started.indexOf(job)];
          expect(call.context.signal.aborted).toBe(job.callers.length === 0);
          for (const caller of job.callers) caller.value = job.item;
          (ok ? call.resolve : call.reject)(job.item);
          end(job, ok ? 'fulfilled' : 'rejected');
        },
        resize: ({ to }) => (real.workers = workers = to),
        pause: () => (real.pause(), (isPaused = true)),
        resume: () => (real.resume(), (isPaused = false)),
        clear: () => (real.clear(), queued.splice(0).forEach((job) => end(job, 'rejected'))),
        advance() {
          while (!isPaused && running.length < workers && queued.length > 0) {
            const [job] = remove(queued, queued.toSorted(order)[0]);
            running.push(job);
            started.push(job);
          }
        },
        check() {
          expect(work.items()).toEqual(started.map(({ item }) => item));
          expect([real.size, real.running]).toEqual([queued.length, running.length]);
          const { added, completed, failed, cancelled } = real.stats();
          expect(added - completed - failed - cancelled).toBe(
            [...queued, ...running].filter((job) => job.callers.length > 0).length,
          );
        },
      };
    });
  },
);

test.each(['fifo', 'lifo', 'priority'])('an item queue in %s order follows its model', (order) => {
  const put = step('put', {
    timeout: timeouts,
    priority: order === 'priority' ? priorities : none,
  });
  const get = step('get', {
    count: fc.integer({ min: 1, max: 3 }),
    allowFewer: fc.boolean(),
    timeout: timeouts,
  });
  const steps = [
    put,
    put,
    put,
    put,
    get,
    get,
    step('drain', { max: fc.nat(3) }),
    step('close', { really: fc.nat(9) }),
  ];
  return checkModel(fc.constantFrom(3, 4, Infinity), steps, (maxSize, callers) => {
    const real =
      order === 'priority' ? new ww.PriorityQueue({ maxSize }) : new ww.Queue({ maxSize, order });
    const items = [];
    let isClosed = false;
    const waiting = (role) => callers.pending.filter((caller) => caller.role === role);
    const take = (count) =>
      (order === 'lifo' ? items.toReversed() : items.toSorted(byPriority))
        .slice(0, count)
        .map((item) => remove(items, item)[0].id);
    function advance() {
      const [[putter], [getter]] = [waiting('put'), waiting('get')];
      if (putter && isClosed) putter.state = 'rejected';
      else if (putter && items.length < maxSize)
        items.push(Object.assign(putter, { state: 'fulfilled' }));
      else if (getter && isClosed && items.length === 0) getter.state = 'rejected';
      else if (getter && (isClosed || items.length >= getter.least))
        Object.assign(getter, { state: 'fulfilled', value: take(getter.count) });
      else return;
      advance();
    }
    return {
      advance,
      expired: advance,
      put: ({ timeout, priority }) =>
        callers.add((options, { id }) => real.put(id, { ...options, priority }), timeout, {
          role: 'put',
          priority,
        }),
      get: ({ count, allowFewer, timeout }) =>
        callers.add((options) => real.getMany(count, { ...options, allowFewer }), timeout, {
          role: 'get',
          count,
          least: allowFewer ? 1 : count,
        }),
      drain: ({ max }) =>
        expect(real.drain(max)).toEqual(waiting('get').length > 0 ? [] : take(max)),
      close: ({ really }) => really === 0 && (real.close(), (isClosed = true)),
      check: () => expect(real.size).toBe(items.length),
    };
  });
});
