import { realTime } from '../../host/index.js';
import type { Gates } from './gates.js';
import { hasDied, OWN_SLOT } from './liveness.js';
import { pause } from './pause.js';

/** A thread that finds the lock taken keeps off its cache line for a while. */
const FIRST_PAUSE = 16;
const LAST_PAUSE = 1024;
/** After that it naps, in milliseconds. Nobody wakes it, so the holder owes it nothing. */
const FIRST_NAP = 0.05;
const LAST_NAP = 2;

/** A lock in shared memory. It passes to another thread when its holder has died, and never before. */
export class Mutex {
  readonly #words: Int32Array;
  readonly #index: number;
  readonly #gates: Gates;
  readonly #recover: () => void;
  #suspect = 0;
  #suspectedSince = 0;

  /**
   * @param index the word that holds 0, or the slot of the holder
   * @param recover runs under the lock when that was taken from a dead thread
   */
  constructor(words: Int32Array, index: number, gates: Gates, recover: () => void) {
    this.#words = words;
    this.#index = index;
    this.#gates = gates;
    this.#recover = recover;
  }

  /** Unless it is `patient`, it gives up after some microseconds. */
  acquire(patient: boolean): boolean {
    this.#gates.markAlive();
    return this.#takeFrom(0) || this.#insist(patient);
  }

  release(): void {
    Atomics.store(this.#words, this.#index, 0);
  }

  #takeFrom(holder: number): boolean {
    return Atomics.compareExchange(this.#words, this.#index, holder, OWN_SLOT) === holder;
  }

  #insist(patient: boolean): boolean {
    for (let nap = FIRST_NAP; !this.#contend(); nap = Math.min(2 * nap, LAST_NAP)) {
      if (!patient) return false;
      const holder = Atomics.load(this.#words, this.#index);
      if (holder !== 0) Atomics.wait(this.#words, this.#index, holder, nap);
    }
    this.#suspect = 0;
    return true;
  }

  #contend(): boolean {
    let holder = 0;
    for (let steps = FIRST_PAUSE; steps <= LAST_PAUSE; steps *= 2) {
      pause(steps);
      holder = Atomics.load(this.#words, this.#index);
      if (holder === 0 && this.#takeFrom(0)) return true;
    }
    if (holder === 0 || !this.#isGone(holder) || !this.#takeFrom(holder)) return false;
    this.#recover();
    return true;
  }

  #isGone(holder: number): boolean {
    // No user code runs under the lock. So this thread left it without releasing it, as a timeout of `node:vm` does.
    if (holder === OWN_SLOT) return true;
    const now = realTime();
    const died = holder === this.#suspect ? hasDied(this.#gates.buffer, holder, now - this.#suspectedSince) : false;
    if (died === undefined) return false;
    this.#suspect = holder;
    this.#suspectedSince = now;
    return died;
  }
}
