// A fake clock that jumps from timer to timer. It is many times quicker than a general one, which matters for tuning.

/** Runs `work` to its end on a clock that starts at 0. `epoch` is what `Date.now()` gives then. */
export async function onFakeClock(epoch, work) {
  const real = { setTimeout, clearTimeout, now: performance.now, dateNow: Date.now };
  /** Latest first. */
  const timers = [];
  let time = 0;
  globalThis.setTimeout = (callback, ms = 0, ...args) => {
    const timer = { at: time + Math.max(ms, 1), run: () => callback(...args), unref() {} };
    let [low, high] = [0, timers.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (timers[middle].at > timer.at) low = middle + 1;
      else high = middle;
    }
    timers.splice(low, 0, timer);
    return timer;
  };
  globalThis.clearTimeout = (timer) => void (timer && (timer.run = undefined));
  performance.now = () => time;
  Date.now = () => Math.floor(epoch + time);
  try {
    let isDone = false;
    const result = work().finally(() => (isDone = true));
    result.catch(() => {});
    for (;;) {
      await new Promise((resolve) => setImmediate(resolve));
      if (isDone) return await result;
      while (timers.length > 0 && timers.at(-1).run === undefined) timers.pop();
      if (timers.length === 0) throw new Error('the work waits, and no timer is left');
      const timer = timers.pop();
      time = timer.at;
      timer.run();
    }
  } finally {
    Object.assign(globalThis, { setTimeout: real.setTimeout, clearTimeout: real.clearTimeout });
    performance.now = real.now;
    Date.now = real.dateNow;
  }
}

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Numbers from 0 to 1, the same for the same text. */
export function seeded(text) {
  let state = [...text].reduce((sum, char) => Math.imul(sum ^ char.codePointAt(0), 16_777_619), 7);
  return () => {
    state = (state + 0x9e_37_79_b9) | 0;
    const mixed = Math.imul(state ^ (state >>> 16), 0x21_f0_aa_ad);
    const more = Math.imul(mixed ^ (mixed >>> 15), 0x73_5a_2d_97);
    return ((more ^ (more >>> 15)) >>> 0) / 2 ** 32;
  };
}
