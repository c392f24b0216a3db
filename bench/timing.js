export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/**
 * Nanoseconds for each of the `count` operations that `run` does: the median of warm passes. No
 * collection is forced between them, since that makes V8 discard optimised code.
 */
export async function perOperation(count, run, { passes = 7, warmUps = 2 } = {}) {
  const times = [];
  for (let pass = 0; pass < warmUps + passes; pass++) {
    const start = performance.now();
    await run(count);
    times.push(((performance.now() - start) * 1e6) / count);
  }
  return median(times.slice(warmUps));
}

export function heapUsed() {
  globalThis.gc();
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

export function expect(condition, what) {
  if (!condition) throw new Error(`the benchmark went wrong: expected ${what}`);
}

/** The three loads that limiters are measured under. Each takes a function that submits one task. */
export const loads = {
  'one caller': (call) =>
    perOperation(200_000, async (count) => {
      for (let i = 0; i < count; i++) await call(i);
    }),
  '100 callers': (call) =>
    perOperation(200_000, (count) =>
      Promise.all(
        Array.from({ length: 100 }, async () => {
          for (let i = 0; i < count / 100; i++) await call(i);
        }),
      ),
    ),
  'burst of 100,000': (call) =>
    perOperation(100_000, (count) => {
      const results = [];
      for (let i = 0; i < count; i++) results.push(call(i));
      return Promise.all(results);
    }),
};

/** Turns `{ name: make }` into contenders that each pass what `make` gives to `measure`. */
export function field(makers, measure, names = Object.keys(makers)) {
  return Object.fromEntries(names.map((name) => [name, async () => measure(await makers[name]())]));
}

/** How many times longer `size` takes than a tenth of it. `prepare` returns the part to time. */
export async function growth(prepare, size = 100_000) {
  const timeOf = async (count) => {
    const times = [];
    for (let pass = 0; pass < 7; pass++) {
      const run = prepare(count);
      const start = performance.now();
      await run();
      times.push(performance.now() - start);
    }
    return median(times);
  };
  const large = await timeOf(size);
  return large / (await timeOf(size / 10));
}

/** The contenders of a case that has no peer. */
export const solo = (measure) => ({ waitwise: async () => measure(await import('waitwise')) });
