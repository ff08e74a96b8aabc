// Asking 2,000 idle sources again for every item would make each item cost milliseconds. So a merge of many sources
// leaves its unanswered questions open between items. They wait here, in a scope that no cancellation reaches, and take
// nothing while the merge has no reader.
import { REAL_CLOCK } from '../core/scheduler/clock.js';
import type { RootScope } from '../core/scope/root.js';
import { Scope } from '../core/scope/scope.js';
import type { SourceIterator } from '../core/wait/iterate.js';
import type { Wait } from '../core/wait/wait.js';
import { Alarm } from '../util/alarm.js';
import type { Question, Round } from './round.js';

/** A merge that nobody has read for this many milliseconds may have been dropped, and withdraws its questions. */
const PATIENCE = 1000;

export class Standby<T> extends Scope {
  readonly root: RootScope;
  readonly #questions = new Map<Wait, Question<T>>();
  /** The sources that the next round must ask, and the rounds that are in progress. */
  readonly #sources: Set<SourceIterator<T>>;
  readonly #rounds: ReadonlySet<Round<T>>;
  readonly #alarm = new Alarm(() => this.#check(), { keepsAlive: false });
  #used = false;

  constructor(root: RootScope, sources: Set<SourceIterator<T>>, rounds: ReadonlySet<Round<T>>) {
    super(root.scheduler, root, undefined);
    this.root = this.owner = root;
    this.#sources = sources;
    this.#rounds = rounds;
    this.end(undefined);
  }

  get size(): number {
    return this.#questions.size;
  }

  keep(question: Question<T>, wait: Wait): void {
    if (this.size === 0) {
      this.root.finalizers.add(this.release);
      // A test's order must not depend on real time.
      if (this.scheduler.clock === REAL_CLOCK) this.#alarm.ringWithin(PATIENCE);
    }
    question.round = undefined;
    this.#sources.delete(question.from);
    this.#questions.set(wait, question);
    wait.moveTo(this);
  }

  noteUse(): void {
    this.#used = true;
  }

  /** Gives each question to the round that is waiting, or else withdraws it. */
  readonly release = (): void => {
    for (const wait of this.#questions.keys()) this.beforeResume(wait);
  };

  /** A source has woken `wait`. */
  override beforeResume(wait: Wait): void {
    const question = this.#questions.get(wait);
    if (question === undefined) return;
    this.#questions.delete(wait);
    this.#sources.add(question.from);
    if (this.size === 0) {
      this.root.finalizers.delete(this.release);
      this.#alarm.clear();
    }
    const [round] = this.#rounds;
    if (round?.listening) {
      round.adopt(question);
      wait.moveTo(round.scope.successor());
    } else {
      wait.endIteration();
    }
  }

  #check(): void {
    if (this.#used || this.#rounds.size > 0) this.#alarm.ringWithin(PATIENCE);
    else this.release();
    this.#used = false;
  }
}
