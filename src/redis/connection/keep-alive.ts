import { detached } from '../../core/scope/context.js';
import { clearInterval, setInterval } from '../../util/real-timers.js';

/** Keeps Node alive while there is a reason to. A handle's sockets and other timers never do. */
export class KeepAlive {
  readonly #timer = detached(() => setInterval(() => {}, 2 ** 30).unref());
  readonly #reasons = new Set<object>();

  hold(reason: object): void {
    this.#reasons.add(reason);
    this.#timer.ref();
  }

  release(reason: object): void {
    this.#reasons.delete(reason);
    if (this.#reasons.size === 0) this.#timer.unref();
  }

  close(): void {
    clearInterval(this.#timer);
  }
}
