import { detached } from '../../core/scope/context.js';
import { clearInterval, setInterval } from '../../host/node/timers.js';

/** Keeps Node alive from each `hold` to its `release`. A handle's sockets and other timers never do. */
export class KeepAlive {
  readonly #timer = detached(() => setInterval(() => {}, 2 ** 30).unref());
  #holds = 0;

  hold(): void {
    if (this.#holds++ === 0) this.#timer.ref();
  }

  release(): void {
    if (--this.#holds === 0) this.#timer.unref();
  }

  close(): void {
    clearInterval(this.#timer);
  }
}
