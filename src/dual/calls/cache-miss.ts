/** One run of a cached function, and whether its result may be kept. */
import { now } from '../../core/clock.js';
import { CopyAudit } from '../base/copy-audit.js';
import type { Form } from '../base/form.js';
import type { Mode } from '../base/option-types.js';
import { Pending } from '../base/pending.js';
import type { ArgumentWatch } from './cache-key.js';

export class CacheMiss {
  /** When the function was called, once its limits had let it in. */
  startedAt: number | undefined;
  /** Set once the call has had to wait, in which time other code can run. */
  hasWaited = false;
  readonly #form: Form;
  readonly #mode: Mode;
  readonly #watch: ArgumentWatch | undefined;
  readonly #audit: CopyAudit | undefined;
  readonly #lacksThis: boolean;
  #readsArgumentsLater = false;

  constructor(form: Form, mode: Mode, watch: ArgumentWatch | undefined, usesThis: boolean) {
    const { elsewhere } = form;
    // A form that runs here in both modes may call others that do not.
    const mayDiffer = elsewhere === undefined || (elsewhere.length === 1 && elsewhere[0] === mode);
    this.#form = form;
    this.#mode = mode;
    this.#watch = watch;
    this.#audit = mayDiffer ? new CopyAudit() : undefined;
    this.#lacksThis = mayDiffer && elsewhere !== undefined && usesThis;
  }

  /** The function, for the limits to call. */
  get form(): Form {
    const form = this.#form;
    return {
      ...form,
      async: (...call) => this.#start(() => form.async(...call)),
      sync: (...call) => this.#start(() => form.sync(...call)),
    };
  }

  /** Set if the result may lack something that the other mode would give. */
  get onlyFor(): Mode | undefined {
    return this.#lacksThis || this.#audit?.hasLoss ? this.#mode : undefined;
  }

  /** Ends the run, and says whether its outcome is that of its key. */
  end(): boolean {
    this.#audit?.end();
    return !(this.#readsArgumentsLater ? this.#watch?.check() : this.#watch?.hasChanged);
  }

  #start<T>(run: () => T): T {
    this.startedAt = now();
    if (this.hasWaited) this.#watch?.check();
    const result = run();
    const isCopied = this.#form.elsewhere?.includes(this.#mode) === true;
    this.#readsArgumentsLater =
      !isCopied && (result instanceof Promise || result instanceof Pending);
    if (this.#readsArgumentsLater) this.#watch?.accept();
    return result;
  }
}
