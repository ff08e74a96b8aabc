import { InvalidStateError } from '../core/errors.js';
import type { Scope } from '../core/scope/scope.js';
import { TaskScope } from '../core/task/task.js';
import { WaitQueue } from '../core/wait/wait-queue.js';
import { inspect } from '../util/node-util.js';
import { registerLock, reportCycle } from './cycles.js';
import { Lockable, Permit } from './lockable.js';

/** Lets one task in at a time. It is not reentrant, and any task may release it. */
export class Lock extends Lockable {
  #holder: Scope | undefined = undefined;
  /** In debug mode, whether the holder has yet to hear that it holds the lock. */
  #justGranted = false;
  readonly #line: WaitQueue<Disposable> = new WaitQueue({
    describe: () => (this.#holder instanceof TaskScope ? `Lock held by ${this.#holder.name}` : 'Lock'),
    take: (_, scope) => this.#grant(scope),
    abandon: () => this.#wakeNext(),
    lingers: true,
  });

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
    this.#holder = undefined;
    this.#wakeNext();
  }

  /** @internal */
  obtain(scope: Scope, timeout: number): Promise<Disposable> {
    const line = this.#line;
    if (this.#holder === undefined && line.waiting + line.woken === 0) return Promise.resolve(this.#grant(scope));
    const acquired = line.wait(scope, undefined, timeout);
    if (scope.scheduler.debug) {
      registerLock(line, () => this.#holder);
      // A holder that has yet to resume cannot be the caller: this is another branch of its task.
      if (!(this.#justGranted && this.#holder === scope.owner)) reportCycle(scope.owner);
    }
    return acquired;
  }

  /** @internal */
  [inspect.custom](): string {
    const state = this.#holder === undefined ? 'unlocked' : `held by ${this.#holder.describe()}`;
    return `Lock <${state}, ${this.#line.waiting} waiting>`;
  }

  #grant(scope: Scope): Disposable {
    this.#holder = scope.owner;
    if (scope.scheduler.debug) {
      this.#justGranted = true;
      queueMicrotask(() => (this.#justGranted = false));
    }
    return new Permit(this, scope);
  }

  #wakeNext(): void {
    if (this.#holder === undefined && this.#line.woken === 0) this.#line.wakeOne();
  }
}
