import type { CancelledError } from '../../core/errors.js';
import type { Work } from '../../core/loop/loop.js';
import type { Timer } from '../../core/scheduler/timers.js';
import { cancellation } from '../../core/scope/cancellation.js';
import { captureContext, currentScope, enter } from '../../core/scope/context.js';
import type { Scope } from '../../core/scope/scope.js';
import { Future } from '../../core/task/future.js';
import { stop } from '../../core/wait/wait.js';
import { checkDuration, checkOptions } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { aggregate } from '../errors-of.js';
import { cancelMember } from '../interruptible/children.js';
import type { InterruptOption } from '../interruptible/interruptible.js';
import { WindDown } from '../wind-down.js';
import { checkWorks, pickWinner, type ResultOf, startMembers } from '../work.js';
import { describePending } from './wait.js';

/** The options of {@link any}. */
export interface AnyOptions extends InterruptOption {
  /** Starts the members one by one: the next after this many milliseconds, or as soon as one fails. */
  stagger?: number | undefined;
}

class FirstSuccess extends WindDown<unknown> {
  readonly #scope: Scope;
  readonly #context = captureContext();
  readonly #works: Work[];
  readonly #options: AnyOptions;
  readonly #members: Future<unknown>[] = [];
  #running = 0;
  #timer: Timer | undefined;
  #winner: Future<unknown> | undefined;

  constructor(scope: Scope, works: Work[], options: AnyOptions) {
    super(scope);
    this.#scope = scope;
    this.#works = works;
    this.#options = options;
    this.#start(options.stagger ? 1 : works.length);
  }

  describe(): string {
    return describePending('any', this.#members);
  }

  onTimer(): void {
    this.#start(1);
  }

  protected stop(error: CancelledError): void {
    this.#clearTimer();
    // A future that was given is at work already, even if its turn has not come.
    for (const work of new Set([...this.#members, ...this.#works]))
      if (work instanceof Future) cancelMember(work, error);
  }

  protected outcome(scope: Scope): unknown {
    if (this.#winner !== undefined) return this.#winner.resultFor(scope);
    const errors = this.#members.map((member) => member.outcome);
    throw this.cancellation ?? aggregate(errors, `All ${errors.length} members of any failed`);
  }

  #start(count: number): void {
    this.#clearTimer();
    const works = this.#works.slice(this.#members.length, this.#members.length + count);
    const started = enter(
      this.#context,
      this.#scope,
      () => startMembers(works, this.#options.interruptible),
      undefined,
    );
    this.#running += started.length;
    for (const member of started) this.#members.push(member);
    const { scheduler } = this.#scope;
    if (this.#members.length < this.#works.length) {
      this.#timer = scheduler.setTimer(scheduler.clock.now() + (this.#options.stagger as number), this);
    }
    for (const member of started) member.listen({ wake: () => this.#onDone(member) });
  }

  #onDone(member: Future<unknown>): void {
    if (member.state !== 'fulfilled') {
      // A member that fails after it was cancelled has failed in its clean-up. That error is left to be reported.
      if (!this.decided && this.cancellation === undefined) {
        member.markSeen();
        this.#start(1);
      }
    } else if (!this.decided) {
      this.decided = true;
      this.#winner = member;
      // As in `race`, the rest are cancelled at once, before one of them can take an item too.
      if (this.cancellation === undefined) this.stop(cancellation(this.#scope));
    } else {
      this.#winner = pickWinner(this.#winner as Future<unknown>, member, this.#works);
    }
    if (--this.#running === 0) this.finish();
  }

  #clearTimer(): void {
    if (this.#timer !== undefined) this.#scope.scheduler.clearTimer(this.#timer);
  }
}

/**
 * Runs `works` and gives the first success, once the others are cancelled and have ended. With `stagger`, that is a
 * hedged request. If cancelled, so is every member, and it ends when they have.
 * @throws {AggregateError} with the error of each member, if all fail.
 */
export function any<const W extends readonly Work[]>(works: W, options?: AnyOptions): Promise<ResultOf<W[number]>>;
export function any<T>(works: Iterable<Work<T>>, options?: AnyOptions): Promise<T>;
export async function any(works: Iterable<Work>, options: AnyOptions = {}): Promise<unknown> {
  const list = checkWorks('any', works);
  checkOptions('any', options, '{ stagger: 50 }');
  checkOptionNames('any', options, ['stagger', 'interruptible']);
  if (options.stagger !== undefined) checkDuration('The stagger of any', options.stagger);
  if (list.length === 0)
    throw new RangeError('any got an empty list, and could never succeed. Pass at least one member.');
  const scope = currentScope();
  if (scope.mustStop()) return await stop(scope);
  return await new FirstSuccess(scope, list, options).begin();
}
