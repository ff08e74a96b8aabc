import { checkNotDirect } from '../../util/check.js';
import type { Scheduler } from '../scheduler/scheduler.js';
import type { Timer } from '../scheduler/timers.js';
import type { RootScope } from '../scope/root.js';
import { Callback } from '../task/callback.js';

/** A callback that the loop will call. Disposing of it cancels it. */
export class Handle implements Disposable {
  readonly #scheduler: Scheduler;
  readonly #interval: number | undefined;
  #callback: Callback | undefined;
  #when: number | undefined;
  #timer: Timer | undefined;

  /** @internal */
  constructor(callback: Callback, when?: number, interval?: number) {
    checkNotDirect(callback instanceof Callback, 'Handle', 'Use callSoon, callLater or callAt of a loop');
    this.#when = when;
    this.#scheduler = callback.root.scheduler;
    this.#callback = callback;
    this.#interval = interval;
    if (when === undefined) this.#scheduler.enqueue(this);
    else this.#timer = this.#scheduler.setTimer(when, this);
  }

  /** Makes sure that the callback is not called from now on. */
  cancel(): void {
    this.#callback = undefined;
    if (this.#timer !== undefined) this.#scheduler.clearTimer(this.#timer);
  }

  /** Whether `cancel` was called. */
  cancelled(): boolean {
    return this.#callback === undefined;
  }

  /** When the call is due by `loop.time()`, or `null` for one made by `callSoon`. */
  when(): number | null {
    return this.#when ?? null;
  }

  [Symbol.dispose](): void {
    this.cancel();
  }

  /** @internal */
  get root(): RootScope | undefined {
    return this.#callback?.root;
  }

  /** @internal */
  run(): void {
    this.#callback?.run();
  }

  /** @internal */
  onTimer(): void {
    const interval = this.#interval;
    if (interval !== undefined) {
      // Calls stay on the original grid, and those that a busy loop has missed are skipped.
      const due = this.#when as number;
      const missed = Math.floor((this.#scheduler.clock.now() - due) / interval);
      this.#when = due + (Math.max(missed, 0) + 1) * interval;
      this.#timer = this.#scheduler.setTimer(this.#when, this);
    }
    this.run();
  }

  /** @internal */
  describe(): string {
    return this.#callback?.describe() ?? 'a callback';
  }
}
