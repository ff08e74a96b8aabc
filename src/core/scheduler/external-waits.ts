/**
 * Counts what a loop expects from outside itself: I/O, threads and foreign promises.
 * While there is any, an idle loop is no deadlock, and a virtual clock is patient.
 */
export class ExternalWaits {
  readonly #onRelease: () => void;
  #count = 0;

  constructor(onRelease: () => void) {
    this.#onRelease = onRelease;
  }

  get count(): number {
    return this.#count;
  }

  get any(): boolean {
    return this.#count > 0;
  }

  /** Counts one until the function that this returns is first called. The loop then looks at its timers again. */
  hold(): () => void {
    let held = true;
    this.#count++;
    return () => {
      if (!held) return;
      held = false;
      this.#count--;
      this.#onRelease();
    };
  }

  /** {@link hold} without the closure, for scopes and waits, which are on the hot path. Pair it with `end`. */
  begin(): void {
    this.#count++;
  }

  end(): void {
    this.#count--;
  }
}
