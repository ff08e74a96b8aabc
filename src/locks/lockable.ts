// The methods that every kind of lock has.
import { currentScope } from '../core/scope/context.js';
import { releaseWithRequest } from '../core/scope/host-requests.js';
import type { Scope } from '../core/scope/scope.js';
import { stop } from '../core/wait/wait.js';
import { currentRequest } from '../host/index.js';
import { abortable } from '../tasks/abort-signal.js';
import { checkFunction, type TimeoutOptions } from '../util/check.js';
import { timeLimitOf } from '../util/options.js';

const PERMITS = { giveBack: (permit: Disposable): void => permit[Symbol.dispose]() };

/**
 * One acquisition. Disposing of it releases, the first time only.
 * @internal
 */
export class Permit implements Disposable {
  #source: Lockable | undefined;

  constructor(source: Lockable, scope: Scope) {
    this.#source = source;
    // A permit that reaches nobody is released, and so is never lost.
    scope.noteTaken(PERMITS, this, false);
  }

  [Symbol.dispose](): void {
    const source = this.#source;
    this.#source = undefined;
    source?.release();
  }
}

/** What locks, semaphores and conditions share. Each serves its waiters first come, first served. */
export abstract class Lockable {
  /**
   * Waits for its turn and takes it. Disposing of the result releases it, so `using` works. If cancelled, nothing is held.
   * @throws {TimeoutError} after `timeout` milliseconds.
   */
  acquire(options?: TimeoutOptions): Promise<Disposable> {
    try {
      const timeout = timeLimitOf('acquire', options);
      if (options?.signal) return abortable(options, (rest) => this.acquire(rest));
      const scope = currentScope();
      return scope.mustStop() ? stop(scope) : this.obtain(scope, timeout);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Acquires, runs `fn`, and releases however `fn` ends. If cancelled while it waits, `fn` never runs. */
  async hold<T>(fn: () => T | PromiseLike<T>, options?: TimeoutOptions): Promise<T> {
    checkFunction('hold', fn);
    await this.acquire(options);
    const forget = currentRequest && releaseWithRequest(currentRequest(), () => this.releaseDroppedHold());
    try {
      return await fn();
    } finally {
      forget?.();
      this.release();
    }
  }

  /**
   * Called if the host drops the request that is in a `hold`.
   * @internal
   */
  protected releaseDroppedHold(): void {
    this.release();
  }

  /** Gives up one acquisition, and wakes the next in line. */
  abstract release(): void;

  /** Whether it is taken. */
  abstract locked(): boolean;

  /** @internal */
  abstract obtain(scope: Scope, timeout: number): Promise<Disposable>;
}
