// One attempt of merge to get an item.
import type { CancelledError } from '../core/errors.js';
import { captureContext, enter } from '../core/scope/context.js';
import type { Scope } from '../core/scope/scope.js';
import type { SourceIterator } from '../core/wait/iterate.js';
import { type Source, Wait } from '../core/wait/wait.js';

/** An item, and the iterator that it came from. */
export interface Taken<T> {
  readonly item: T;
  readonly from: SourceIterator<T>;
}

/** A call of one source's `next` that has had to wait. It can pass from one round to a later one. */
export interface Question<T> {
  readonly from: SourceIterator<T>;
  wait: Wait | undefined;
  /** The round that gets its answer, if any does. */
  round: Round<T> | undefined;
}

/** What a round needs of its merge. */
export interface RoundOwner<T> {
  /** Receives an item that was already on its way when another source answered. */
  keepSpare(taken: Taken<T>): void;
  /** Offers it a question that has not been answered, and says whether it keeps that for the next round. */
  keepOpen(question: Question<T>): boolean;
  /** Whether it has such questions. */
  readonly hasOpen: boolean;
}

/** `from` is missing if the round was withdrawn. */
type Answer<T> = { step: IteratorResult<T>; from: SourceIterator<T> | undefined };

const IDLE_SOURCES: Source<unknown, unknown> = {
  describe: () => 'the next item of merge',
  take: () => undefined,
};

/** Asks each source for an item, and withdraws from the others as soon as one answers, before they can give theirs. */
export class Round<T> {
  readonly outcome: Promise<Answer<T>>;
  withdrawn = false;
  readonly scope: Scope;
  readonly #owner: RoundOwner<T>;
  readonly #questions: Question<T>[] = [];
  #unasked: Iterator<SourceIterator<T>> | undefined;
  /** Stands in the caller's scope for the questions of earlier rounds, and so hears of a cancellation. */
  #standIn: Wait | undefined = undefined;
  #decided = false;
  #resolve!: (answer: Answer<T>) => void;
  #reject!: (error: unknown) => void;

  constructor(scope: Scope, sources: Iterable<SourceIterator<T>>, owner: RoundOwner<T>) {
    this.scope = scope;
    this.#owner = owner;
    this.#unasked = sources[Symbol.iterator]();
    this.outcome = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    this.#ask();
  }

  /** Whether it is waiting for the questions of earlier rounds. */
  get listening(): boolean {
    return this.#standIn?.waiting === true;
  }

  adopt(question: Question<T>): void {
    question.round = this;
    this.#questions.push(question);
  }

  /** Says whether this answer is the first. */
  answer(answer: Answer<T>): boolean {
    const first = this.#decide(true);
    if (first) this.#resolve(answer);
    return first;
  }

  fail(error: unknown): void {
    if (this.#decide(false)) this.#reject(error);
  }

  withdraw(): void {
    this.withdrawn = true;
    this.#endWaits();
  }

  #ask(): void {
    if (this.#cancellation() !== undefined) return;
    for (let next = this.#unasked?.next(); next?.done === false; next = this.#unasked?.next()) {
      const { wait } = this.#listen(next.value);
      if (wait === undefined) {
        this.#endWaits();
        return;
      }
      if (wait.waiting) continue;
      // It only gives way to other tasks for a turn, and must not lose its own to the next source.
      const context = captureContext();
      this.scope.scheduler.enqueue({
        describe: () => 'merge',
        run: () => enter(context, this.scope, () => this.#ask(), undefined),
      });
      return;
    }
    if (this.#unasked !== undefined && this.#owner.hasOpen) this.#awaitIdleSources();
  }

  #listen(from: SourceIterator<T>): Question<T> {
    const answer = from.next();
    const question: Question<T> = { from, wait: from.lastWait, round: this };
    this.#questions.push(question);
    Round.#relay(answer, question, this.#owner);
    return question;
  }

  /** It is static so that a question which stays open does not keep its first round in memory. */
  static #relay<T>(answer: Promise<IteratorResult<T>>, question: Question<T>, owner: RoundOwner<T>): void {
    const { from } = question;
    answer.then(
      (step) => {
        if (question.round?.answer({ step, from }) !== true && !step.done) owner.keepSpare({ item: step.value, from });
      },
      (error) => question.round?.fail(error),
    );
  }

  #awaitIdleSources(): void {
    const wait = new Wait<unknown, unknown>(this.scope, IDLE_SOURCES, undefined);
    this.#standIn = wait;
    wait.begin().then(
      (step) => this.answer({ step: step as IteratorResult<T>, from: undefined }),
      (error) => this.fail(error),
    );
  }

  #decide(succeeded: boolean): boolean {
    if (this.#decided) return false;
    this.#decided = true;
    // A cancellation that reached another wait too late to stop this answer is for the caller's next operation.
    const cancellation = this.#cancellation();
    if (succeeded && cancellation !== undefined) this.scope.renew(cancellation, false);
    this.#endWaits();
    return true;
  }

  #cancellation(): CancelledError | undefined {
    return this.#standIn?.cancellation ?? this.#questions.find(({ wait }) => wait?.cancellation)?.wait?.cancellation;
  }

  #endWaits(): void {
    this.#unasked = undefined;
    // A round that is withdrawn still needs some wait of its own to end, since that is what gives its outcome.
    const mayKeep = !this.withdrawn || this.#standIn !== undefined;
    for (const question of this.#questions) {
      if (question.round !== this || (mayKeep && this.#owner.keepOpen(question))) continue;
      question.wait?.endIteration();
    }
    this.#standIn?.endIteration();
  }
}
