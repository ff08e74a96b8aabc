import { InvalidStateError } from '../core/errors.js';
import { RESOLVED } from '../core/scheduler/drain.js';
import { releaseWithRequest } from '../core/scope/host-requests.js';
import type { Scope } from '../core/scope/scope.js';
import type { TaskScope } from '../core/task/task.js';
import type { Wait } from '../core/wait/wait.js';
import { WaitQueue } from '../core/wait/wait-queue.js';
import { badFunction, type TimeoutOptions } from '../util/check.js';
import { INSPECT } from '../util/inspect.js';
import { registerLock, reportCycle } from './cycles.js';
import { Lockable, Permit } from './lockable.js';
import { watchLock } from './watchdog.js';

/** What a waiter brings: the epoch in which it came. For a call of `hold` the number is negative. */
type Arrival = number;

/** Runs `fn` and then releases. If the lock was free, the promise of its grant is still to be awaited. */
type Run = <T>(fn: () => T | PromiseLike<T>, granted?: Promise<unknown>) => Promise<T>;

let named = 0;
/** Moves on between a grant to a task and the moment that task hears of it. */
let epoch = 1;
let advancing = false;

function advanceEpoch(): void {
  advancing = false;
  epoch++;
}

/** Lets one task in at a time. It is not reentrant, and any task may release it. */
export class Lock extends Lockable {
  /** @internal */
  grants = 0;
  #holder: Scope | undefined = undefined;
  #grantedIn = 0;
  #inHold = false;
  /** Whether it was ever released in the midst of a `hold`, as `Condition.wait` does. Stacks then prove nothing. */
  #lent = false;
  #enteringHold = false;
  #run: Run | undefined = undefined;
  #number = 0;
  #forgetRequest: (() => void) | undefined = undefined;
  readonly #waiters: WaitQueue<Disposable, Arrival> = new WaitQueue({
    describe: () => (this.#holder?.kind === 'task' ? `Lock held by ${(this.#holder as TaskScope).name}` : 'Lock'),
    take: (arrival, scope) => this.#grant(scope, arrival < 0),
    abandon: () => this.#wakeNext(),
    lingers: true,
  });

  /** How many callers are waiting for it. */
  get waiting(): number {
    return this.#waiters.size;
  }

  /** 1 while it is held, and otherwise 0. */
  get held(): number {
    return this.#holder === undefined ? 0 : 1;
  }

  /** Whether it is held. */
  locked(): boolean {
    return this.#holder !== undefined;
  }

  /**
   * Releases it, and wakes the next in line.
   * @throws {InvalidStateError} if it is not held.
   */
  release(): void {
    if (this.#holder === undefined) {
      throw new InvalidStateError(
        'release was called on a Lock that is not held. Release once for each acquire, or use hold(fn).',
      );
    }
    if (this.#inHold) this.#lent = true;
    this.#holder = undefined;
    this.#forgetRequest?.();
    this.#wakeNext();
  }

  /** @internal */
  obtain(scope: Scope, timeout: number): Promise<Disposable> {
    const waiters = this.#waiters;
    if (this.#free) return Promise.resolve(this.#grant(scope, this.#enteringHold));
    if (waiters.waiting === 0) watchLock(this);
    const acquired = waiters.wait(scope, this.#enteringHold ? -epoch : epoch, timeout);
    if (scope.scheduler.debug) {
      registerLock(waiters, () => this.#holder);
      // A holder that has yet to resume cannot be the caller: this is another branch of its task.
      if (!(this.#grantedIn === epoch && this.#holder === scope.owner)) reportCycle(scope.owner);
    }
    return acquired;
  }

  /** @internal */
  override hold<T>(fn: () => T | PromiseLike<T>, options?: TimeoutOptions): Promise<T> {
    if (typeof fn !== 'function') return Promise.reject(badFunction('hold', fn));
    this.#run ??= this.#makeRun();
    const run = this.#run;
    const free = this.#free;
    this.#enteringHold = true;
    const acquired = this.acquire(options);
    this.#enteringHold = false;
    // A waiter that is not yet inside an async function takes less memory, which makes a long line a quarter faster.
    return free ? run(fn, acquired) : acquired.then(() => run(fn));
  }

  /**
   * Called when nobody holds it or waits for it any more.
   * @internal
   */
  protected onIdle(): void {}

  /** @internal */
  get label(): string {
    this.#number ||= ++named;
    return `lock ${this.#number}`;
  }

  /** @internal */
  get contended(): boolean {
    return this.#waiters.waiting > 0;
  }

  /** @internal */
  waits(): Wait[] {
    return this.#waiters.waiters() as Wait[];
  }

  /** @internal */
  heldBy(wait: Wait): 'hold' | 'acquire' | undefined {
    if (this.#lent) return undefined;
    if (this.#inHold) return 'hold';
    const { owner } = wait.scope;
    return owner.kind === 'task' && owner === this.#holder && Math.abs(wait.data as Arrival) > this.#grantedIn
      ? 'acquire'
      : undefined;
  }

  /** @internal */
  [INSPECT](): string {
    const state = this.#holder === undefined ? 'unlocked' : `held by ${this.#holder.describe()}`;
    return `Lock <${state}, ${this.#waiters.waiting} waiting>`;
  }

  get #free(): boolean {
    return this.#holder === undefined && this.#waiters.size === 0;
  }

  /** Each lock has a function of its own for this, by whose name the watchdog knows the holder in a stack. */
  #makeRun(): Run {
    const run: Run = async (fn, granted) => {
      if (granted !== undefined) await granted;
      this.#inHold = true;
      try {
        return await fn();
      } finally {
        this.#inHold = false;
        this.release();
      }
    };
    return Object.defineProperty(run, 'name', { value: `hold of ${this.label}` });
  }

  #grant(scope: Scope, byHold: boolean): Disposable {
    this.#holder = scope.owner;
    this.grants++;
    const { request } = scope.scheduler;
    if (request !== undefined) this.#forgetRequest = releaseWithRequest(request, () => this.#releaseForDropped());
    this.#grantedIn = epoch;
    // Of a `hold`, only the check of debug mode asks whether its task has resumed.
    if (!advancing && (!byHold || scope.scheduler.debug)) {
      advancing = true;
      RESOLVED.then(advanceEpoch);
    }
    if (!byHold) return new Permit(this, scope);
    // `hold` releases by itself, and a promise is resolved faster with no object to search for `then`.
    scope.noteTransfer(false);
    return undefined as never;
  }

  #releaseForDropped(): void {
    this.#inHold = false;
    this.release();
  }

  #wakeNext(): void {
    const waiters = this.#waiters;
    if (this.#holder !== undefined || waiters.woken > 0) return;
    if (waiters.waiting === 0) this.onIdle();
    else waiters.wakeOne();
  }
}
