export {
  default,
  limitFunction,
  type LimitFunction,
  /** The name of `LimitFunction` in p-limit 2 and 3. */
  type LimitFunction as Limit,
  type Options,
} from 'waitwise/p-limit';
