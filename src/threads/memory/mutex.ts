import { realTime } from '../../core/clock.js';
import type { Arena } from './arena.js';
import { JOURNALED, LOCK } from './layout.js';
import { hasDied, OWN_SEAT } from './pulse.js';
import type { Signals } from './signals.js';

/** A thread that finds the lock taken keeps off its cache line for a while, in steps of a few nanoseconds. */
const FIRST_PAUSE = 64;
const LAST_PAUSE = 2048;
/** After that it naps, in milliseconds. Nobody wakes it, so the holder owes it nothing. */
const FIRST_NAP = 0.05;
const LAST_NAP = 2;

const idle = new Int32Array(1);

/** The lock of one queue. It passes to another thread when its holder has died, and never before. */
export class Mutex {
  readonly #arena: Arena;
  readonly #signals: Signals;
  #suspect = 0;
  #suspectedSince = 0;

  constructor(arena: Arena, signals: Signals) {
    this.#arena = arena;
    this.#signals = signals;
  }

  /** Takes the lock unless that needs more than some microseconds. */
  tryAcquire(): boolean {
    this.#signals.showPulse();
    if (!this.#takeFrom(0) && !this.#contend()) return false;
    this.#suspect = 0;
    return true;
  }

  acquire(): void {
    for (let nap = FIRST_NAP; !this.tryAcquire(); nap = Math.min(2 * nap, LAST_NAP)) {
      const { words } = this.#arena;
      const holder = Atomics.load(words, LOCK);
      if (holder !== 0) Atomics.wait(words, LOCK, holder, nap);
    }
  }

  /** Takes back whatever was not committed, and lets go. */
  release(): void {
    const arena = this.#arena;
    if (arena.get(JOURNALED) !== 0) arena.rollBack();
    Atomics.store(arena.words, LOCK, 0);
  }

  #takeFrom(holder: number): boolean {
    return Atomics.compareExchange(this.#arena.words, LOCK, holder, OWN_SEAT) === holder;
  }

  #contend(): boolean {
    const { words } = this.#arena;
    let holder = 0;
    for (let pause = FIRST_PAUSE; pause <= LAST_PAUSE; pause *= 2) {
      for (let i = 0; i < pause; i++) Atomics.load(idle, 0);
      holder = Atomics.load(words, LOCK);
      if (holder === 0 && this.#takeFrom(0)) return true;
    }
    if (holder === 0 || !this.#isGone(holder) || !this.#takeFrom(holder)) return false;
    this.#arena.rollBack();
    this.#signals.openAll();
    return true;
  }

  #isGone(holder: number): boolean {
    // No user code runs under the lock. So this thread left it without releasing it, as a timeout of `node:vm` does.
    if (holder === OWN_SEAT) return true;
    const now = realTime();
    const died = holder === this.#suspect ? hasDied(this.#signals.buffer, holder, now - this.#suspectedSince) : false;
    if (died === undefined) return false;
    this.#suspect = holder;
    this.#suspectedSince = now;
    return died;
  }
}
