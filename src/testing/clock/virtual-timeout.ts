import type { Scheduler } from '../../core/scheduler/scheduler.js';
import type { TimerTarget } from '../../core/scheduler/timers.js';
import { currentRoot } from '../../core/scope/context.js';
import type { RootScope } from '../../core/scope/root.js';
import { Callback } from '../../core/task/callback.js';
import { startTimer } from '../../host/index.js';

/** Node treats a delay outside 1 to this as 1. */
const LONGEST_DELAY = 2 ** 31 - 1;

/** The timers that are set on each loop. */
const pending = new WeakMap<Scheduler, Set<VirtualTimeout>>();
/** Far above the numbers of Node's own timers. */
let lastId = 2 ** 48;

/** What `setTimeout` and `setInterval` give on virtual time: the methods of Node's `Timeout`, on a timer of the loop. */
export class VirtualTimeout implements TimerTarget {
  readonly root: RootScope = currentRoot();
  /** As in Node, timers of one length fire in the order in which they were set, even under `explore`. */
  readonly orderGroup: number;
  readonly #id = ++lastId;
  readonly #callback: Callback;
  readonly #delay: number;
  readonly #repeats: boolean;
  #unset: (() => void) | undefined;
  #closed = false;
  #referenced = true;

  constructor(callback: () => unknown, delay: unknown, repeats = false) {
    const ms = Number(delay);
    this.orderGroup = this.#delay = ms >= 1 && ms <= LONGEST_DELAY ? Math.trunc(ms) : 1;
    this.#callback = new Callback(this.root, callback, []);
    this.#repeats = repeats;
    this.refresh();
  }

  static anyOn(scheduler: Scheduler): boolean {
    return Boolean(pending.get(scheduler)?.size);
  }

  /** The timer that `clearTimeout` means by `handle`, which may be its number. */
  static find(handle: unknown, scheduler: Scheduler | undefined): VirtualTimeout | undefined {
    if (handle instanceof VirtualTimeout) return handle;
    if (scheduler === undefined || typeof handle === 'object') return undefined;
    return [...(pending.get(scheduler) ?? [])].find((timeout) => timeout.#id === Number(handle));
  }

  refresh(): this {
    this.#unset?.();
    if (!this.#closed) this.#unset = this.root.scheduler.closed ? this.#setReal() : this.#setVirtual();
    return this;
  }

  close(): this {
    this.#closed = true;
    return this.refresh();
  }

  ref(): this {
    this.#referenced = true;
    return this;
  }

  unref(): this {
    this.#referenced = false;
    return this;
  }

  hasRef(): boolean {
    return this.#referenced;
  }

  [Symbol.toPrimitive](): number {
    return this.#id;
  }

  [Symbol.dispose](): void {
    this.close();
  }

  onTimer(): void {
    this.#fire();
    // The promises that it settles are followed to their end before the next timer fires.
    this.root.scheduler.beginStep(this);
  }

  describe(): string {
    return `${this.#repeats ? 'setInterval' : 'setTimeout'}(${this.#delay})`;
  }

  #fire(): void {
    if (this.#repeats) this.refresh();
    else this.#unset?.();
    this.#callback.run();
  }

  #setVirtual(): () => void {
    const { scheduler } = this.root;
    const timer = scheduler.setTimer(scheduler.clock.now() + this.#delay, this);
    const all = pending.get(scheduler) ?? new Set();
    pending.set(scheduler, all.add(this));
    return () => {
      all.delete(this);
      scheduler.clearTimer(timer);
    };
  }

  /** A library may keep one timer for the whole process, and refresh it after the run that made it. */
  #setReal(): () => void {
    return startTimer(() => this.#fire(), this.#delay, this.#referenced);
  }
}
