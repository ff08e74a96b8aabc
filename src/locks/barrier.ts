import { nameError } from '../core/errors.js';
import { currentScope } from '../core/scope/context.js';
import { AGAIN, stop } from '../core/wait/wait.js';
import { WaitQueue } from '../core/wait/wait-queue.js';
import { checkCount } from '../util/check.js';
import { INSPECT } from '../util/inspect.js';
import { checkNoOptions } from '../util/options.js';

/** The barrier was aborted, or reset while the task waited. */
export class BrokenBarrierError extends Error {
  static {
    nameError(BrokenBarrierError, 'BrokenBarrierError');
  }
}

type Phase = 'filling' | 'leaving' | 'resetting' | 'broken';

/** A task at the barrier. It has no index until it has a place in the present round. */
interface Party {
  index: number | undefined;
}

/** Holds tasks back until a given number of them have arrived, again and again. */
export class Barrier {
  /** How many tasks pass at a time. */
  readonly parties: number;
  /** While one round is `leaving` or `resetting`, newcomers wait outside. */
  #phase: Phase = 'filling';
  #inside = 0;
  readonly #line: WaitQueue<number, Party> = new WaitQueue({
    describe: () => `Barrier.wait (${this.nWaiting} of ${this.parties})`,
    take: (party) => this.#advance(party),
    abandon: (_, party) => {
      this.#line.wakeOne();
      if (party.index !== undefined) this.#leave();
    },
  });

  /** Makes a barrier that `parties` tasks pass together. */
  constructor(parties: number) {
    checkCount('new Barrier', parties, 1);
    this.parties = parties;
  }

  /** How many tasks wait for the present round to fill. */
  get nWaiting(): number {
    return this.#phase === 'filling' ? this.#inside : 0;
  }

  /** Whether it was aborted and not reset since. */
  get broken(): boolean {
    return this.#phase === 'broken';
  }

  /**
   * Waits until `parties` tasks do, and gives how many were waiting when this one arrived.
   * If cancelled, it no longer counts, and the barrier stays whole.
   * @throws {BrokenBarrierError} if the barrier is aborted or reset.
   */
  wait(): Promise<number>;
  async wait(options?: unknown): Promise<number> {
    checkNoOptions('Barrier.wait', options, 'barrier.wait()');
    const scope = currentScope();
    if (scope.mustStop()) await stop(scope);
    const party: Party = { index: undefined };
    const index = this.#advance(party);
    return index === AGAIN ? await this.#line.wait(scope, party) : index;
  }

  /** Fails the tasks that wait now, and makes the barrier usable again. It takes effect at once. */
  async reset(): Promise<void> {
    this.#enter(this.#inside > 0 ? 'resetting' : 'filling');
  }

  /** Fails the tasks that wait now, and all that come until `reset`. It takes effect at once. */
  async abort(): Promise<void> {
    this.#enter('broken');
  }

  /** @internal */
  [INSPECT](): string {
    return `Barrier <${this.broken ? 'broken' : `${this.nWaiting} of ${this.parties} waiting`}>`;
  }

  #advance(party: Party): number | typeof AGAIN {
    if (party.index === undefined) {
      if (this.broken) throw new BrokenBarrierError('The barrier was aborted. Call reset to use it again.');
      if (this.#phase !== 'filling') return AGAIN;
      party.index = this.#inside++;
      if (this.#inside === this.parties) this.#enter('leaving');
    }
    const phase = this.#phase;
    if (phase === 'filling') return AGAIN;
    this.#leave();
    if (phase === 'leaving') return party.index;
    throw new BrokenBarrierError(`The barrier was ${phase === 'broken' ? 'aborted' : 'reset'} during the wait.`);
  }

  #leave(): void {
    if (--this.#inside === 0) this.#enter(this.broken ? 'broken' : 'filling');
  }

  #enter(phase: Phase): void {
    this.#phase = phase;
    this.#line.wakeAll();
  }
}
