// Repeats a call that would block, each time that its descriptor is ready.
import { currentScope } from '../../core/scope/context.js';
import type { Scope } from '../../core/scope/scope.js';
import { AGAIN, type Source, stop, Wait } from '../../core/wait/wait.js';
import { closedError, errnoOf, libc, systemError } from './libc.js';
import { arm, type DescriptorWatch, hold, unwatch } from './poller.js';

/** One try at a system call that never blocks. */
type Attempt<T> = (watch: DescriptorWatch) => T | typeof AGAIN;

/** The call is made as the waiter resumes, so one that is cancelled has taken nothing from the socket. */
class SocketOperation<T> implements Source<T, undefined>, DescriptorWatch {
  readonly outside = true;
  readonly fd: number;
  readonly events: number;
  readonly #action: string;
  readonly #attempt: Attempt<T>;
  #wait: Wait<T, undefined> | undefined;
  #failure: Error | undefined;

  constructor(action: string, fd: number, events: number, attempt: Attempt<T>) {
    this.#action = action;
    this.fd = fd;
    this.events = events;
    this.#attempt = attempt;
  }

  begin(scope: Scope): T | Promise<T> {
    // A peer that is always ready must not starve the other tasks.
    const givesWay = scope.scheduler.overdue();
    const result = givesWay ? AGAIN : this.#try(scope);
    if (result !== AGAIN) return result;
    this.#wait = new Wait(scope, this, undefined);
    if (givesWay) {
      hold(this);
      this.#wait.wake();
    }
    return this.#wait.begin();
  }

  onReady(): void {
    this.#wait?.wake();
  }

  onClose(): void {
    this.onFailure(closedError(this.#action, this.fd));
  }

  onFailure(error: Error): void {
    this.#failure = error;
    this.#wait?.wake();
  }

  describe(): string {
    return `${this.#action}(${this.fd})`;
  }

  take({ scope }: Wait<T, undefined>): T | typeof AGAIN {
    if (this.#failure !== undefined) throw this.#failure;
    return this.#try(scope);
  }

  withdraw(): void {
    unwatch(this);
  }

  abandon(): void {
    unwatch(this);
  }

  #try(scope: Scope): T | typeof AGAIN {
    unwatch(this);
    const result = this.#attempt(this);
    if (result === AGAIN) arm(this);
    else scope.noteTransfer();
    return result;
  }
}

/** Makes `attempt` now, and again each time that `fd` is ready for `events`, until it gives a result or throws. */
export function whenReady<T>(action: string, fd: number, events: number, attempt: Attempt<T>): T | Promise<T> {
  const scope = currentScope();
  return scope.mustStop() ? stop(scope) : new SocketOperation(action, fd, events, attempt).begin(scope);
}

/** After a C call on `fd` has failed: `AGAIN` if it only came too early. Otherwise throws its error. */
export function againOrThrow(syscall: string, fd: number): typeof AGAIN {
  const errno = libc().errno();
  if (errno === errnoOf('EAGAIN') || errno === errnoOf('EINTR')) return AGAIN;
  throw systemError(syscall, `on descriptor ${fd}`, errno);
}
