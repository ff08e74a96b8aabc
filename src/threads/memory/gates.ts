// How a thread sleeps until a queue has changed, and how it is woken.
import { dropTokens, MOST_SLOTS, OWN_SLOT, parkTokens, SLOTS, TOKENS, viewUpTo } from './liveness.js';

/** The words that threads sleep at. A gate counts its openings in steps of two, and is odd while one may be asleep. */
export const Gate = { Item: 0, Room: 32, Done: 64 } as const;
export type Gate = (typeof Gate)[keyof typeof Gate];

export function allocateGates(): SharedArrayBuffer {
  return new SharedArrayBuffer(4 * SLOTS, { maxByteLength: 4 * MOST_SLOTS });
}

/** V8 keeps a `waitAsync` until it is notified, even after its buffer is gone. */
const collected = new FinalizationRegistry<Int32Array>((words) => {
  dropTokens(words);
  for (const gate of Object.values(Gate)) Atomics.notify(words, gate);
});

/** A thread's view of the gate buffer. Each gate is marked and opened under one lock only. */
export class Gates {
  readonly buffer: SharedArrayBuffer;
  readonly #words: Int32Array;
  #registered = false;
  /**
   * A queue takes four memory mappings, and Linux allows 65,530. V8 does not count those, or shared memory, as a reason
   * to collect garbage. It does count this, which is never touched.
   */
  readonly ballast: ArrayBuffer = new ArrayBuffer(64 * 1024);

  constructor(buffer: SharedArrayBuffer) {
    this.buffer = buffer;
    this.#words = viewUpTo(buffer, OWN_SLOT);
  }

  /** Lets others find out if this thread dies. Call it before taking the lock. */
  markAlive(): void {
    if (this.#words[OWN_SLOT] === TOKENS) return;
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

  /** Also wakes those whom a dying thread left asleep at an open gate. */
  reopen(gate: Gate): void {
    this.open(gate);
    Atomics.notify(this.#words, gate);
  }

  /** Blocks until `gate` has opened since `ticket`, or for `timeout` milliseconds. It may return early. */
  sleep(gate: Gate, ticket: number, timeout: number): void {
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
