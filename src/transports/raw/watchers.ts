// Callbacks for when a descriptor can be read or written.
import type { Entry } from '../../core/scheduler/scheduler.js';
import { currentRoot } from '../../core/scope/context.js';
import { Callback } from '../../core/task/callback.js';
import { checkFunction } from '../../util/check.js';
import { Subscriptions } from '../base/subscriptions.js';
import { C, checkDescriptor, closedError, libc } from './libc.js';
import { arm, type DescriptorWatch, readiness, unwatch } from './poller.js';

const readers = /* @__PURE__ */ new Subscriptions<number>();
const writers = /* @__PURE__ */ new Subscriptions<number>();

/** Calls a user's function for as long as a descriptor is ready. */
class DescriptorCallback implements DescriptorWatch, Entry {
  readonly fd: number;
  readonly events: number;
  readonly #callback: Callback;
  readonly #table: Subscriptions<number>;
  #removed = false;

  constructor(fd: number, events: number, callback: Callback) {
    this.fd = fd;
    this.events = events;
    this.#callback = callback;
    this.#table = events === C.POLLIN ? readers : writers;
  }

  start(): void {
    this.#table.add(this.#callback.root, this.fd, () => {
      this.#removed = true;
      unwatch(this);
    });
    arm(this);
  }

  onReady(): void {
    const { scheduler } = this.#callback.root;
    if (scheduler.closed) this.onClose();
    else scheduler.enqueue(this);
  }

  onClose(): void {
    this.#table.remove(this.fd, this.#callback.root);
  }

  onFailure(exception: Error): void {
    this.onClose();
    const message = `Descriptor ${this.fd} cannot be watched any more, so ${this.describe()} was removed.`;
    this.#callback.root.scheduler.report({ message, exception });
  }

  run(): void {
    if (this.#removed) return;
    // Other code has run since the thread looked. A callback that reads a blocking descriptor needs the truth.
    const events = readiness(this);
    if (events & C.POLLNVAL) {
      this.onFailure(closedError('poll', this.fd));
      return;
    }
    try {
      if (events !== 0) this.#callback.run();
    } finally {
      if (!this.#removed) arm(this);
    }
  }

  describe(): string {
    return this.#callback.describe();
  }
}

function add(action: string, fd: number, events: number, fn: (...args: never) => unknown, args: unknown[]): void {
  checkDescriptor(action, fd);
  checkFunction(action, fn, `${action}(fd, %)`);
  if (libc().fcntl(fd, C.F_GETFD) < 0) throw closedError(action, fd);
  new DescriptorCallback(fd, events, new Callback(currentRoot(), fn as (...args: never[]) => unknown, args)).start();
}

/**
 * Has the running loop call `fn` again and again while `fd` can be read, which includes its end and an error.
 * It replaces an earlier reader of `fd`, and keeps Node alive until `removeReader` or the end of `run`. Needs koffi.
 * @throws an error with the code `EBADF` if `fd` is closed.
 */
export function addReader<A extends unknown[]>(fd: number, fn: (...args: A) => unknown, ...args: A): void {
  add('addReader', fd, C.POLLIN, fn, args);
}

/** {@link addReader} for a descriptor that can be written. */
export function addWriter<A extends unknown[]>(fd: number, fn: (...args: A) => unknown, ...args: A): void {
  add('addWriter', fd, C.POLLOUT, fn, args);
}

/** Makes sure that the running loop's reader of `fd` is not called from now on, and says whether there was one. */
export function removeReader(fd: number): boolean {
  checkDescriptor('removeReader', fd);
  return readers.remove(fd);
}

/** Makes sure that the running loop's writer of `fd` is not called from now on, and says whether there was one. */
export function removeWriter(fd: number): boolean {
  checkDescriptor('removeWriter', fd);
  return writers.remove(fd);
}
