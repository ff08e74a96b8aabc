import { currentScope } from '../core/scope/context.js';
import { stop } from '../core/wait/wait.js';
import { notificationQueue } from '../core/wait/wait-queue.js';
import { abortable } from '../tasks/abort-signal.js';
import type { TimeoutOptions } from '../util/check.js';
import { INSPECT } from '../util/inspect.js';
import { timeLimitOf } from '../util/options.js';

/** A flag that tasks can wait for. */
export class Event {
  readonly #line = notificationQueue('Event.wait');
  #set = false;

  /** How many callers are waiting for the flag. */
  get waiting(): number {
    return this.#line.size;
  }

  /** Whether the flag is set. */
  isSet(): boolean {
    return this.#set;
  }

  /** Sets the flag, and wakes all who wait. They resume even if it is cleared again first. */
  set(): void {
    this.#set = true;
    this.#line.wakeAll();
  }

  /** Clears the flag. */
  clear(): void {
    this.#set = false;
  }

  /**
   * Waits until the flag is set, and gives true. If cancelled, nothing changes.
   * @throws {TimeoutError} after `timeout` milliseconds.
   */
  async wait(options?: TimeoutOptions): Promise<true> {
    const timeout = timeLimitOf('Event.wait', options);
    if (options?.signal) return abortable(options, (rest) => this.wait(rest));
    const scope = currentScope();
    if (scope.mustStop()) await stop(scope);
    if (!this.#set) await this.#line.wait(scope, undefined, timeout);
    return true;
  }

  /** @internal */
  [INSPECT](): string {
    return `Event <${this.#set ? 'set' : 'unset'}, ${this.#line.waiting} waiting>`;
  }
}
