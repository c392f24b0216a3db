/**
 * A token bucket, kept as its debt: what is missing from a full one.
 *
 * The debt is a stack, with a layer for each start. Refill pays off the top layers first. A refund can cancel only
 * its own layer and those below. So it leaves the debt that the bucket would have if the start had cost less from
 * the beginning. What has been refilled since is not given back twice, or more than `burst` could start at once.
 *
 * To bound the stack, a thin top layer takes in the next start too. That can only make a refund smaller.
 */
import type { Meter } from './meter.js';
import type { WindowSpec } from './rate-spec.js';

/** Up to this many layers, each start has its own. Beyond, each layer is at least this share of those below. */
export const EXACT_LAYERS = 32;
export const THINNEST_LAYER: number = 1 / 16;

interface Layer {
  /** The number of its last start. */
  upTo: number;
  amount: number;
}

export class TokenBucket implements Meter {
  spec: WindowSpec;
  /** The sum of the layers at `#at`. Amounts are tokens times `per`, so that whole times stay exact. */
  #debt = 0;
  #at = -Infinity;
  /** The oldest first. */
  #layers: Layer[] = [];

  constructor(spec: WindowSpec) {
    this.spec = spec;
  }

  room(time: number): number {
    return this.spec.burst! - this.#debtAt(time) / this.spec.per;
  }

  fitsAt(time: number, cost: number): number {
    const { burst, limit, per } = this.spec;
    // Counted from `#at` and not from `time`, so that asking again at the answered time gives the same answer.
    return Math.max(time, this.#at + (this.#debt + (cost - burst!) * per) / limit);
  }

  record(time: number, cost: number, startNumber: number): void {
    this.#refill(time);
    if (cost === 0) return;
    const [layers, amount] = [this.#layers, cost * this.spec.per];
    const top = layers.length >= EXACT_LAYERS ? layers[layers.length - 1]! : undefined;
    if (top !== undefined && top.amount < THINNEST_LAYER * this.#debt) {
      top.upTo = startNumber;
      top.amount += amount;
    } else layers.push({ upTo: startNumber, amount });
    this.#debt += amount;
  }

  amend(time: number, change: number, startNumber: number): void {
    this.#refill(time);
    const [layers, amount] = [this.#layers, change * this.spec.per];
    const above = layers.findLastIndex(({ upTo }) => upTo <= startNumber) + 1;
    if (amount <= 0) return void (this.#debt = Math.max(0, this.#debt - this.#pay(-amount, above)));
    if (layers.length < EXACT_LAYERS) layers.splice(above, 0, { upTo: startNumber, amount });
    else layers[Math.min(above, layers.length - 1)]!.amount += amount;
    this.#debt += amount;
  }

  /** Changes the rate. The bucket goes on lacking as many tokens as it does now. */
  change(spec: WindowSpec, time: number): void {
    const scale = spec.per / this.spec.per;
    this.#refill(time);
    this.#debt *= scale;
    for (const layer of this.#layers) layer.amount *= scale;
    this.spec = spec;
  }

  copy(): TokenBucket {
    const copy = new TokenBucket(this.spec);
    copy.#debt = this.#debt;
    copy.#at = this.#at;
    copy.#layers = this.#layers.map((layer) => ({ ...layer }));
    return copy;
  }

  #refill(time: number): void {
    const debt = this.#debtAt(time);
    this.#pay(debt === 0 ? Infinity : this.#debt - debt, this.#layers.length);
    this.#debt = debt;
    this.#at = time;
  }

  /** Takes up to `amount` off the layers below the index `above`, from the top down. Returns how much that was. */
  #pay(amount: number, above: number): number {
    const layers = this.#layers;
    let [paid, kept] = [0, above];
    while (kept > 0 && layers[kept - 1]!.amount <= amount - paid) paid += layers[--kept]!.amount;
    if (kept < above) layers.splice(kept, above - kept);
    if (kept === 0) return paid;
    layers[kept - 1]!.amount -= amount - paid;
    return amount;
  }

  #debtAt(time: number): number {
    return Math.max(0, this.#debt - (time - this.#at) * this.spec.limit);
  }
}
