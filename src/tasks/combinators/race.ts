import type { CancelledError } from '../../core/errors.js';
import type { Work } from '../../core/loop/loop.js';
import { cancellation } from '../../core/scope/cancellation.js';
import { currentScope } from '../../core/scope/context.js';
import type { Scope } from '../../core/scope/scope.js';
import type { Future } from '../../core/task/future.js';
import { stop } from '../../core/wait/wait.js';
import { cancelMember } from '../interruptible/children.js';
import { type InterruptOption, wantsInterrupts } from '../interruptible/interruptible.js';
import { WindDown } from '../wind-down.js';
import { checkWorks, pickWinner, type ResultOf, startMembers } from '../work.js';
import { describePending } from './wait.js';

class Race extends WindDown<unknown> {
  readonly #members: Set<Future<unknown>>;
  #winner: Future<unknown> | undefined;

  constructor(scope: Scope, members: Set<Future<unknown>>, works: Work[]) {
    super(scope);
    this.#members = members;
    let left = members.size;
    // The losers are cancelled the moment the winner ends. One entry later, a loser could have taken an item too.
    const onDone = (member: Future<unknown>): void => {
      if (!this.decided && (this.cancellation === undefined || !member.cancelled())) {
        this.decided = true;
        this.#winner = member;
        member.markWatched();
        if (this.cancellation === undefined) this.stop(cancellation(scope));
      } else if (this.#winner !== undefined && member.state === 'fulfilled') {
        this.#winner = pickWinner(this.#winner, member, works);
      }
      if (--left === 0) this.finish();
    };
    const early = [...members].filter((member) => member.done());
    for (const member of members) if (!member.done()) member.listen({ wake: () => onDone(member) });
    for (const member of early) onDone(member);
  }

  describe(): string {
    return describePending('race', this.#members);
  }

  protected stop(error: CancelledError): void {
    for (const member of this.#members) cancelMember(member, error);
  }

  protected outcome(scope: Scope): unknown {
    if (this.#winner === undefined) throw this.cancellation;
    return this.#winner.resultFor(scope);
  }
}

/**
 * Runs all of `works` at once and gives the first outcome, once the others are cancelled and have ended.
 * If cancelled, so is every member, and it ends when they have.
 * @example
 * ```ts
 * import { Queue, race, sleep } from 'asyncio-ts';
 *
 * const messages = new Queue<string>();
 * // The losing get is cancelled, so it will not take a later message.
 * console.log(await race([() => messages.get(), () => sleep(10, 'nothing yet')]));
 * ```
 */
export function race<const W extends readonly Work[]>(
  works: W,
  options?: InterruptOption,
): Promise<ResultOf<W[number]>>;
export function race<T>(works: Iterable<Work<T>>, options?: InterruptOption): Promise<T>;
export async function race(works: Iterable<Work>, options?: InterruptOption): Promise<unknown> {
  const interruptible = wantsInterrupts('race', options);
  const list = checkWorks('race', works);
  if (list.length === 0) throw new RangeError('race got an empty list, and would never end. Pass at least one member.');
  const scope = currentScope();
  const members = new Set(startMembers(list, interruptible));
  if (scope.mustStop() && [...members].every((member) => member.done())) return await stop(scope);
  return await new Race(scope, members, list).begin();
}
