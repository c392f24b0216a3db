/** Numbers a runner's requests, and sends each by the quickest way that overtakes no other. */
import type { Subject } from '../../../core/observer.js';
import { withoutContext } from '../../../core/waiting/call-context.js';
import { isAudited, noteLoss } from '../../base/copy-audit.js';
import { isLossy } from '../wire/crossing.js';
import { notCloneable, pack, type PackedValue, type PackOptions } from '../wire/port-codec.js';
import * as wire from '../wire/protocol.js';
import type { Link } from './link.js';
import type { Loan } from './loan.js';
import type { Serving } from './serving.js';

export class Sender {
  lastId = 0;
  /** Set from the sending of a blocked call that has a loan, until `endServing`. */
  serving: Serving | undefined;
  readonly #link: Link;
  /** The id of the call that was sent last, unless anything has been posted since. */
  #lastInLine = 0;
  /** Nothing is on the port, so a request in the mailbox overtakes nothing. */
  #isPortEmpty = false;
  #isStaging = false;

  constructor(link: Link) {
    this.#link = link;
  }

  /** Returns the call's id. It is 0, and nothing is sent, if the call has proxies and does not block. */
  send(
    op: number,
    target: number,
    all: unknown[],
    subject: Subject,
    blocked: boolean,
    loan: Loan | undefined,
  ): number {
    const before = this.lastId;
    const args = withoutContext(all);
    const call = { id: wire.nextId(before), op, target, blocked, audited: isAudited() };
    try {
      if (call.audited && isLossy(args)) noteLoss();
      // A getter among the arguments may make a sync call of its own, which takes the next id.
      if (blocked && this.#stage(args) && this.lastId === before) {
        if (loan?.id) this.serving = this.#link.serve(loan);
        if (!this.#link.mail(call)) this.post({ type: 'staged', call });
      } else {
        let packed = packArguments(op, args, { lender: loan });
        if (this.lastId !== before) packed = packArguments(op, args, { lender: loan, flat: true });
        if (loan?.id && !blocked) return 0;
        if (loan?.id) this.serving = this.#link.serve(loan);
        call.id = wire.nextId(this.lastId);
        this.post({ type: 'call', call, ...packed });
      }
    } catch (problem) {
      if (blocked) this.endServing();
      throw notCloneable(`an argument of ${subject}`, problem, subject.name);
    }
    this.#isPortEmpty = false;
    return (this.lastId = this.#lastInLine = call.id);
  }

  /** The worker has answered a blocked call, so it has read all that was sent before. A callback may have sent more. */
  noteAnswer(id: number): void {
    this.#isPortEmpty = this.#lastInLine === id;
  }

  endServing(): void {
    const { serving } = this;
    this.serving = undefined;
    serving?.end();
  }

  ping(gaveUpOn?: number): void {
    this.post({ type: 'ping', id: (this.lastId = wire.nextId(this.lastId)), gaveUpOn });
  }

  post(message: wire.ToWorker): void {
    this.#link.post(message);
    this.#isPortEmpty = false;
    this.#lastInLine = 0;
  }

  /**
   * Writes the arguments into shared memory, if that is free. It is not while the worker has unread messages, or
   * while an outer write runs a getter.
   */
  #stage(args: unknown[]): boolean {
    if (!this.#isPortEmpty || this.#isStaging) return false;
    this.#isStaging = true;
    try {
      return this.#link.stage(args);
    } finally {
      this.#isStaging = false;
    }
  }
}

/** Sets the leading handle or key apart, so that a path in an error counts the user's own arguments. */
function packArguments(
  op: number,
  args: unknown[],
  options: PackOptions,
): { lead: unknown[]; args: PackedValue } {
  const own = op === wire.CALL ? 0 : op === wire.CONSTRUCT || op === wire.ITERATE_METHOD ? 2 : 1;
  return { lead: args.slice(0, own), args: pack(args.slice(own), 'arguments', options) };
}
