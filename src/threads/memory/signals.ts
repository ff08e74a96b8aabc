import { availableParallelism } from 'node:os';
import { Gate } from './layout.js';
import { dropTokens, OWN_SEAT, parkTokens, TOKENS, viewUpTo } from './pulse.js';

const GATES = Object.values(Gate);
/** How often a thread looks at a gate before it sleeps. A sleep and a wake-up cost about as much as the most. */
const MOST_SPINS = availableParallelism() > 1 ? 4096 : 0;
const FEWEST_SPINS = MOST_SPINS >> 6;

/** V8 keeps a `waitAsync` until it is notified, even after its buffer is gone. */
const collected = new FinalizationRegistry<Int32Array>((words) => {
  dropTokens(words);
  for (const gate of GATES) Atomics.notify(words, gate);
});

/** A thread's view of the signal buffer. Gates are marked and opened only under the lock. */
export class Signals {
  readonly buffer: SharedArrayBuffer;
  readonly #words: Int32Array;
  #registered = false;
  #spins = MOST_SPINS;

  constructor(buffer: SharedArrayBuffer) {
    this.buffer = buffer;
    this.#words = viewUpTo(buffer, OWN_SEAT);
  }

  /** Lets others find out if this thread dies. Call it before taking the lock. */
  showPulse(): void {
    if (this.#words[OWN_SEAT] === TOKENS) return;
    this.#register();
    parkTokens(this.#words);
  }

  /** Says that this thread may sleep at `gate`, and returns the ticket to do that with. It is never 0. */
  mark(gate: Gate): number {
    return Atomics.or(this.#words, gate, 1) | 1;
  }

  /** Wakes all who sleep at `gate`: were it only one, that one might die, or be cancelled, with the others asleep. */
  open(gate: Gate): void {
    if (((this.#words[gate] as number) & 1) === 0) return;
    Atomics.add(this.#words, gate, 1);
    Atomics.notify(this.#words, gate);
  }

  /** Opens the marked gates, and wakes those whom a dying thread left asleep at an open one. */
  openAll(): void {
    for (const gate of GATES) {
      this.open(gate);
      Atomics.notify(this.#words, gate);
    }
  }

  /** Blocks until `gate` has opened since `ticket`, or for `timeout` milliseconds. It may return early. */
  sleep(gate: Gate, ticket: number, timeout: number): void {
    for (let left = this.#spins; left > 0; left--) {
      if (Atomics.load(this.#words, gate) === ticket) continue;
      this.#spins = MOST_SPINS;
      return;
    }
    this.#spins = Math.max(this.#spins - (this.#spins >> 3), FEWEST_SPINS);
    Atomics.wait(this.#words, gate, ticket, timeout);
  }

  /** {@link sleep} without blocking. Gives nothing if the gate has already opened. It does not keep Node alive. */
  watch(gate: Gate, ticket: number): Promise<unknown> | undefined {
    this.#register();
    const result = Atomics.waitAsync(this.#words, gate, ticket);
    return result.async ? result.value : undefined;
  }

  #register(): void {
    if (!this.#registered) collected.register(this, this.#words);
    this.#registered = true;
  }
}
