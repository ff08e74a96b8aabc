import { brand } from '../../util/brand.js';
import { rejectWithCallerFrames } from '../../util/caller-frames.js';
import { checkFunction, show } from '../../util/check.js';
import { INSPECT } from '../../util/inspect.js';
import { CancelledError, InvalidStateError } from '../errors.js';
import type { Entry } from '../scheduler/scheduler.js';
import { cancellation } from '../scope/cancellation.js';
import { currentRoot, currentScope, defaultRoot, storage } from '../scope/context.js';
import { giveBack, type Receipt } from '../scope/receipts.js';
import type { RootScope } from '../scope/root.js';
import type { Scope } from '../scope/scope.js';
import { type Source, stop, Wait } from '../wait/wait.js';
import { bindThenOnRead } from './bind-then.js';
import { Callback } from './callback.js';
import { forward } from './cancel-chain.js';
import { type Failure, forgetFailure, postponeFailure, trackFailure } from './unretrieved.js';

/**
 * Told the moment a future settles.
 * @internal
 */
export interface Listener {
  wake(): void;
}

/** @internal */
export type State = 'pending' | 'fulfilled' | 'failed' | 'cancelled';

class DoneCallback extends Callback implements Listener {
  wake(): void {
    enqueue(this.root, this);
  }
}

const AWAITING: Source<unknown, Future<unknown>> = {
  describe: ({ data: future }) => future.describe(),
  take: ({ data: future, scope }) => future.resultFor(scope),
  // The waiter was cancelled just after the future had got an item for it.
  abandon: ({ data: future, cancellation }, woken) => woken && cancellation && future.revoke(cancellation),
  withdraw: (wait) => wait.data.unlisten(wait),
  intercept(wait, error) {
    // The waiter then gets whatever becomes of the future, which may refuse.
    const future = wait.data;
    const passOn = (): void => {
      if (!future.cancelWith(error)) wait.overrule(error);
    };
    // Python's own cancellations always pass on. That of a deadline spares a future which another caller awaits.
    const spared = wait.scope.interruption !== undefined && future.hasBystander();
    if (spared || !forward(wait, passOn)) wait.abort(error);
    return true;
  },
};

/** A result that is not there yet. Unlike a promise, it can be inspected and cancelled. Await it for its result. */
export class Future<T = unknown> implements PromiseLike<T> {
  /** @internal */
  readonly root: RootScope;
  /** @internal */
  state: State = 'pending';
  /**
   * The result or the error. Reading it here does not count as looking at it.
   * @internal
   */
  outcome: unknown = undefined;
  /**
   * For the items and permits in its result, until somebody has read that.
   * @internal
   */
  receipts: Receipt[] | undefined = undefined;
  /** Nearly every future has one listener at most, and does without the set. */
  #listeners: Listener | Set<Listener> | undefined = undefined;
  #unseen: Failure | undefined = undefined;

  /** Makes a pending future on the running loop. */
  constructor();
  /** @internal */
  constructor(root: RootScope);
  constructor(root: RootScope = currentRoot()) {
    this.root = root;
  }

  static {
    brand(Future, 'Future');
    if (storage.rewritten) bindThenOnRead(Future.prototype);
  }

  /** Whether it has a result or an error, or was cancelled. */
  done(): boolean {
    return this.state !== 'pending';
  }

  /** Whether it ended by cancellation. */
  cancelled(): boolean {
    return this.state === 'cancelled';
  }

  /**
   * Returns the result, or throws the error or the cancellation.
   * @throws {InvalidStateError} while it is pending.
   */
  result(): T {
    return this.state === 'fulfilled' && this.receipts === undefined
      ? (this.outcome as T)
      : this.resultFor(currentScope());
  }

  /**
   * Returns the error, or `null` if there is a result. Throws the cancellation if it was cancelled.
   * @throws {InvalidStateError} while it is pending.
   */
  exception(): unknown {
    if (this.state === 'fulfilled') return null;
    const error = this.#error('exception');
    if (this.state === 'failed') return error;
    throw error;
  }

  /**
   * Gives it a result and wakes its waiters.
   * @throws {InvalidStateError} if it is already done.
   */
  setResult(result: T): void {
    this.checkSettable('setResult', result);
    this.settle('fulfilled', result);
  }

  /**
   * Gives it an error, which may be any value, and wakes its waiters.
   * @throws {InvalidStateError} if it is already done.
   */
  setException(error: unknown): void {
    this.checkSettable('setException', error);
    this.settle('failed', error);
  }

  /** Cancels it and returns true, or returns false if it is already done. A failure then counts as seen. */
  cancel(reason?: unknown): boolean {
    this.markSeen();
    return !this.done() && this.cancelWith(cancellation(this.root, reason));
  }

  /** Has the loop call `callback` with this future once it is done. */
  addDoneCallback(callback: (future: this) => unknown): void {
    checkFunction('addDoneCallback', callback);
    this.listen(new DoneCallback(this.root, callback, [this]));
  }

  /** Removes `callback` as often as it was added, and returns that number. */
  removeDoneCallback(callback: (future: this) => unknown): number {
    const listeners = this.#listeners instanceof Set ? [...this.#listeners] : [this.#listeners];
    const matches = listeners.filter((one) => one instanceof DoneCallback && one.fn === callback);
    for (const match of matches) this.unlisten(match as Listener);
    return matches.length;
  }

  /** Waits for the outcome. If the waiter is cancelled, so is this future, unless `shield` is between. */
  // biome-ignore lint/suspicious/noThenProperty: this is what makes a future awaitable
  then<A = T, B = never>(
    onResult?: ((result: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return this.wait().then(onResult, onError);
  }

  /** As on a promise. */
  catch<B = never>(onError?: ((error: unknown) => B | PromiseLike<B>) | null): Promise<T | B> {
    return this.wait().catch(onError);
  }

  /** As on a promise. */
  finally(onDone?: (() => void) | null): Promise<T> {
    return this.wait().finally(onDone);
  }

  /** @internal */
  wait(): Promise<T> {
    const scope = currentScope();
    if (this.state === 'pending') {
      const wait = new Wait(scope, AWAITING, this as Future<unknown>);
      this.listen(wait);
      return wait.begin() as Promise<T>;
    }
    if (scope.mustStop()) return stop(scope);
    return this.state === 'fulfilled' ? Promise.resolve(this.resultFor(scope)) : this.#reject();
  }

  /**
   * {@link result} for the code of `scope`, which takes over the receipts.
   * @internal
   */
  resultFor(scope: Scope): T {
    if (this.state !== 'fulfilled') throw this.#error('result', scope);
    const { receipts } = this;
    if (receipts !== undefined) {
      this.receipts = undefined;
      // A function may read the results of several tasks in a row, and return them together.
      const earlier = scope.transfer?.receipts() ?? [];
      for (const receipt of receipts) earlier.push(receipt);
      scope.noteTaken(earlier);
    }
    return this.outcome as T;
  }

  /**
   * If its result holds items that nobody has read, this puts them back, and the future counts as cancelled after all.
   * @internal
   */
  revoke(error: CancelledError): void {
    const { receipts } = this;
    if (receipts === undefined) return;
    this.receipts = undefined;
    this.state = 'cancelled';
    this.outcome = error;
    giveBack(receipts);
  }

  /** @internal */
  cancelWith(error: CancelledError): boolean {
    if (this.done()) return false;
    this.settle('cancelled', error);
    return true;
  }

  /** @internal */
  settle(state: State, outcome: unknown): void {
    this.state = state;
    this.outcome = outcome;
    if (state === 'failed' && !(outcome instanceof CancelledError)) {
      const { scheduler } = this.root;
      this.#unseen = trackFailure(this, {
        scheduler,
        kind: this.kind,
        description: this.describe(),
        exception: outcome,
      });
    }
    const listeners = this.#listeners;
    this.#listeners = undefined;
    if (listeners instanceof Set) for (const listener of listeners) listener.wake();
    else listeners?.wake();
  }

  /**
   * Wakes `listener` when this future settles, or now if it has.
   * @internal
   */
  listen(listener: Listener): void {
    const listeners = this.#listeners;
    if (this.done()) listener.wake();
    else if (listeners === undefined) this.#listeners = listener;
    else if (listeners instanceof Set) listeners.add(listener);
    else this.#listeners = new Set([listeners, listener]);
  }

  /**
   * Whether it is awaited by a caller whom no deadline has cancelled.
   * @internal
   */
  hasBystander(): boolean {
    const listeners = (this.#listeners instanceof Set ? this.#listeners : [this.#listeners]) as Iterable<
      Partial<Wait> | undefined
    >;
    for (const listener of listeners) {
      if (listener?.kind === 'wait' && listener.scope?.interruption === undefined) return true;
    }
    return false;
  }

  /** @internal */
  unlisten(listener: Listener): void {
    if (this.#listeners === listener) this.#listeners = undefined;
    else if (this.#listeners instanceof Set) this.#listeners.delete(listener);
  }

  /**
   * Takes a failure off the list of those to report.
   * @internal
   */
  markSeen(): void {
    if (this.#unseen !== undefined) forgetFailure(this.#unseen);
    this.#unseen = undefined;
  }

  /**
   * Says that a failure is in the hands of `wait` or the like, whose caller will get to it in its own time.
   * @internal
   */
  markWatched(): void {
    if (this.#unseen !== undefined) postponeFailure(this.#unseen);
  }

  /**
   * Called by `shield`, for a future that stands for other work.
   * @internal
   */
  onShielded(): void {}

  /** @internal */
  get kind(): 'task' | 'future' {
    return 'future';
  }

  /** @internal */
  describe(): string {
    return 'a future';
  }

  /** @internal */
  checkSettable(action: string, value: unknown): void {
    if (!this.done()) return;
    throw new InvalidStateError(
      `${action}(${show(value)}) was called on a future that is already ${this.state}. Check done() first.`,
    );
  }

  /** @internal */
  status(): string {
    return this.state === 'pending' || this.state === 'cancelled'
      ? this.state
      : `${this.state}: ${brief(this.outcome)}`;
  }

  /** @internal */
  [INSPECT](): string {
    return `Future <${this.status()}>`;
  }

  #error(action: string, scope?: Scope): unknown {
    if (this.state === 'pending') {
      return new InvalidStateError(
        `${action}() was called on ${this.describe()} that is still pending. Await it first.`,
      );
    }
    this.markSeen();
    if (this.outcome instanceof CancelledError) (scope ?? currentScope()).noteCancellation(this.outcome);
    return this.outcome;
  }

  #reject(): Promise<never> {
    const error = this.#error('await');
    return error instanceof CancelledError ? Promise.reject(error) : rejectWithCallerFrames(error);
  }
}

function brief(value: unknown): string {
  return value instanceof Error ? `${value.name}: ${value.message}` : show(value);
}

/**
 * The library's own done callback: one ready entry, with none of the cost of carrying the user's context.
 * @internal
 */
export class DoneWatcher<F extends Future<unknown>> implements Listener, Entry {
  readonly root: RootScope;
  readonly #future: F;
  readonly #onDone: (future: F) => void;

  constructor(root: RootScope, future: F, onDone: (future: F) => void) {
    this.root = root;
    this.#future = future;
    this.#onDone = onDone;
    future.listen(this);
  }

  wake(): void {
    enqueue(this.root, this);
  }

  run(): void {
    this.#onDone(this.#future);
  }

  stop(): void {
    this.#future.unlisten(this);
  }

  describe(): string {
    return `the end of ${this.#future.describe()}`;
  }
}

/** A future may outlive its loop, and those who wait for it must still hear. */
function enqueue(root: RootScope, entry: Entry): void {
  (root.scheduler.closed ? defaultRoot() : root).scheduler.enqueue(entry);
}

/** Whether `value` is a `Future`, which a `Task` is too. */
export function isFuture(value: unknown): value is Future<unknown> {
  return value instanceof Future;
}
