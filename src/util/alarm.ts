// A real timer for a deadline that moves often.
import { realTime, startTimer } from '../host/index.js';

/** Hosts treat a longer delay as 1 ms. The alarm rings early instead, and its owner sets it again. */
const LONGEST_DELAY = 2 ** 31 - 1;

/** One timer of the host, moved as seldom as possible. It may ring early. */
export class Alarm {
  readonly #ring: () => void;
  readonly #keepsAlive: boolean;
  #stopTimer: (() => void) | undefined;
  #due = 0;

  constructor(ring: () => void, { keepsAlive }: { keepsAlive: boolean }) {
    this.#keepsAlive = keepsAlive;
    this.#ring = () => {
      this.#stopTimer = undefined;
      ring();
    };
  }

  ringWithin(delay: number): void {
    const due = realTime() + delay;
    if (this.#stopTimer !== undefined && this.#due <= due + 0.5) return;
    this.clear();
    this.#due = due;
    this.#stopTimer = startTimer(this.#ring, Math.min(Math.ceil(delay), LONGEST_DELAY), this.#keepsAlive);
  }

  clear(): void {
    this.#stopTimer?.();
    this.#stopTimer = undefined;
  }
}
