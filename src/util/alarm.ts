// A Node timer for a deadline that moves often.
import { AsyncResource } from 'node:async_hooks';
import { realTime } from './real-time.js';
import { clearTimeout, setTimeout } from './real-timers.js';

/** Node treats a longer delay as 1 ms. The alarm rings early instead, and its owner sets it again. */
const LONGEST_DELAY = 2 ** 31 - 1;

/** A timer or a worker holds on to the async context it was made in. This one belongs to no task. */
export const neutral: AsyncResource = /* @__PURE__ */ new AsyncResource('asyncio-ts');

/** One Node timer, moved as seldom as possible. It may ring early. */
export class Alarm {
  readonly #ring: () => void;
  readonly #keepsAlive: boolean;
  #timer: NodeJS.Timeout | undefined;
  #due = 0;

  constructor(ring: () => void, { keepsAlive }: { keepsAlive: boolean }) {
    this.#keepsAlive = keepsAlive;
    this.#ring = () => {
      this.#timer = undefined;
      ring();
    };
  }

  ringWithin(delay: number): void {
    const due = realTime() + delay;
    if (this.#timer !== undefined && this.#due <= due + 0.5) return;
    this.clear();
    this.#due = due;
    this.#timer = neutral.runInAsyncScope(() => setTimeout(this.#ring, Math.min(Math.ceil(delay), LONGEST_DELAY)));
    if (!this.#keepsAlive) this.#timer.unref();
  }

  clear(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}
