// The ways in which servers count. Each takes the limit at a time, the window, and a number from 0 to 1 for its phase.
// It gives a function that is asked at each arrival. `wait` is the time until a call of that cost would fit, and
// `reset` is what a header would say.

function fixedWindow(isAligned) {
  return (limitAt, per, phase) => {
    let [end, used] = [-Infinity, 0];
    return (time, cost) => {
      if (time >= end) {
        end = isAligned ? time + per - ((time + phase * per) % per) : time + per;
        used = 0;
      }
      const limit = limitAt(time);
      const fits = used + cost <= limit;
      if (fits) used += cost;
      return {
        fits,
        limit,
        remaining: Math.max(0, limit - used),
        wait: end - time,
        reset: end - time,
      };
    };
  };
}

function slidingLog(limitAt, per) {
  const log = [];
  let used = 0;
  return (time, cost) => {
    while (log.length > 0 && log[0].time <= time - per) used -= log.shift().cost;
    const limit = limitAt(time);
    const fits = used + cost <= limit;
    if (fits) used += log[log.push({ time, cost }) - 1].cost;
    let excess = used + cost - limit;
    const freeing = log.find((entry) => (excess -= entry.cost) <= 0) ?? { time };
    const [wait, reset] = [freeing, log[0] ?? { time }].map((entry) => entry.time + per - time);
    return { fits, limit, remaining: Math.max(0, limit - used), wait, reset };
  };
}

function tokenBucket(limitAt, per) {
  let [level, at] = [Infinity, 0];
  return (time, cost) => {
    const limit = limitAt(time);
    [level, at] = [Math.min(limit, level + ((time - at) * limit) / per), time];
    const fits = level + 1e-9 >= cost;
    if (fits) level -= cost;
    const timeTo = (wanted) => (Math.max(0, wanted - level) * per) / limit;
    const remaining = Math.floor(level + 1e-9);
    // As the IETF's draft allows, the reset is the time until there is more, and not until all is back.
    return {
      fits,
      limit,
      remaining,
      wait: timeTo(cost),
      reset: timeTo(remaining + 1),
      full: timeTo(limit),
    };
  };
}

export const LIMITS = {
  'fixed window': fixedWindow(false),
  'window by the clock': fixedWindow(true),
  'sliding log': slidingLog,
  'token bucket': tokenBucket,
};

const seconds = (ms) => Math.ceil(ms / 1000);
const retryAfter = ({ fits, wait }) => (fits ? {} : { 'retry-after': Math.max(1, seconds(wait)) });

function legacy(state) {
  return {
    'x-ratelimit-limit': state.limit,
    'x-ratelimit-remaining': state.remaining,
    'x-ratelimit-reset': seconds(Date.now() + state.reset),
    ...retryAfter(state),
  };
}

/** Each takes what a limit has answered, and its window and name. */
export const HEADERS = {
  'no headers': () => ({}),
  'Retry-After': retryAfter,
  'IETF fields': (state, per, name) => ({
    'ratelimit-policy': `"${name}";q=${state.limit};w=${per / 1000}`,
    ratelimit: `"${name}";r=${state.remaining};t=${seconds(state.reset)}`,
    ...retryAfter(state),
  }),
  'legacy headers': legacy,
  'X-RateLimit-Resource': (state, _per, name) => ({
    ...legacy(state),
    'x-ratelimit-resource': name,
  }),
  'tokens as from OpenAI': (state) => ({
    'x-ratelimit-limit-tokens': state.limit,
    'x-ratelimit-remaining-tokens': state.remaining,
    'x-ratelimit-reset-tokens': `${Math.ceil(state.full)}ms`,
    ...retryAfter(state),
  }),
};
