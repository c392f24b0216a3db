import ours = require('waitwise/p-limit');

declare const pLimit: typeof ours;
declare namespace pLimit {
  /** The name of `LimitFunction` in p-limit 2 and 3. */
  type Limit = ours.LimitFunction;
  type LimitFunction = ours.LimitFunction;
  type Options = ours.Options;
}
export = pLimit;
