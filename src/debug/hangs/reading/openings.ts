/** Takes one stack whenever a server, socket, timer, child process or worker is opened. */
import { realNow } from '../../../core/clock.js';
import { listenTo } from '../../channels.js';
import { framesAbove, framesLater, type Stack, type StackFrame } from '../../stacks/frames.js';
import { followResources } from '../../tracking/following/resources.js';

/** Node's names for what can keep a process alive. */
const LASTING =
  /^(Timeout|(TCP|PIPE)(SERVER)?WRAP|(UDP|PROCESS|FSEVENT)WRAP|WORKER|STATWATCHER|MESSAGEPORT)$/;
/** A library and Node may each put a dozen frames between the user's line and the resource. */
const DEPTH = 30;
/** Reaches from the hook, through Node's timers, to the `new Promise` of a `sleep`. */
const SLEEP_DEPTH = 9;
const MOST_ORIGINS = 100;

/**
 * A stack for each `fetch` would add a tenth to its cost. So after `atFirst` calls, we take one stack in
 * `everyMs`, and use it for the calls in between.
 */
const FETCH_STACKS = { atFirst: 100, everyMs: 20 };

interface LastFetch {
  readonly frames: () => StackFrame[];
  readonly takenAt: number;
  readonly count: number;
}

export class Openings {
  /** The latest timer, until the tracker of awaits forgets it. */
  lastTimer: object | undefined = undefined;
  /**
   * The stack of each resource, read at once. An unread stack would keep alive the timer that ran it, and so each
   * timer before that.
   */
  readonly #stacks = new WeakMap<object, Stack>();
  /**
   * The last `fetch` to each origin. Its line stands for the origin's sockets, which `fetch` opens later, with no
   * user's line on the stack.
   */
  readonly #fetches = new Map<string, LastFetch>();

  /** Returns what stops it. */
  follow(): () => void {
    const stops = [
      followResources(this.#onMade),
      // A server that is given a host makes its handle only after a lookup.
      listenTo('tracing:net.server.listen:asyncStart', this.#onListen),
      listenTo('undici:request:create', this.#onFetch),
      listenTo('undici:client:connected', this.#onFetchSocket),
    ];
    return () => stops.forEach((stop) => stop());
  }

  of(resource: object): Stack | undefined {
    return this.#stacks.get(resource);
  }

  /** Whether a promise has set `timer`, and the timer says that the process need not stay for it. */
  isUnreffedSleep(timer: object | undefined): boolean {
    const { _destroyed: isOver } = (timer ?? { _destroyed: true }) as { _destroyed: boolean };
    if (isOver || (timer as NodeJS.Timeout).hasRef()) return false;
    const makers = (this.of(timer!) ?? []).slice(0, SLEEP_DEPTH);
    return makers.some(({ site }) => site === 'Promise' || site === 'node:timers/promises');
  }

  readonly #onMade = (type: string, resource: object): void => {
    if (type === 'TickObject' || !LASTING.test(type)) return;
    if (type === 'Timeout') this.lastTimer = resource;
    this.#stacks.set(resource, framesAbove(this.#onMade, DEPTH));
  };

  readonly #onListen = ({ server }: { server: object }): void => {
    this.#stacks.set(server, framesAbove(this.#onListen, DEPTH));
  };

  readonly #onFetch = ({ request }: { request: { origin: string | URL } }): void => {
    if (this.#fetches.size === MOST_ORIGINS) this.#fetches.clear();
    const origin = String(request.origin).replace(/\/$/, '');
    const [{ takenAt = 0, count = 0 } = {}, time] = [this.#fetches.get(origin), realNow()];
    if (count >= FETCH_STACKS.atFirst && time - takenAt < FETCH_STACKS.everyMs) return;
    this.#fetches.set(origin, {
      frames: framesLater(this.#onFetch, DEPTH),
      takenAt: time,
      count: count + 1,
    });
  };

  readonly #onFetchSocket = (message: {
    socket: object;
    connectParams: { protocol: string; host: string };
  }): void => {
    const { protocol, host } = message.connectParams;
    const last = this.#fetches.get(`${protocol}//${host}`);
    if (last !== undefined) this.#stacks.set(message.socket, last.frames());
  };
}
