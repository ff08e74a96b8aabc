// Checks and starts the functions and futures that gather, race and the like are given.
import { createTask, type Work } from '../core/loop/loop.js';
import { currentScope } from '../core/scope/context.js';
import { discardResult } from '../core/scope/finish.js';
import { Future } from '../core/task/future.js';
import { cancelledTooLate, scopeOf } from '../core/task/task.js';
import { badFunction, show } from '../util/check.js';
import { asChildOf } from './interruptible/children.js';
import { interruptibleIf } from './interruptible/interruptible.js';

/** The result type of a {@link Work}. */
export type ResultOf<W> = W extends Future<infer T> ? T : W extends () => infer R ? Awaited<R> : never;

/** @internal */
export function checkWork(action: string, work: unknown, call?: string): void {
  if (typeof work !== 'function' && !(work instanceof Future)) throw badFunction(action, work, call);
}

/** @internal */
export function listOf<T>(action: string, items: Iterable<T>): T[] {
  if (typeof items === 'object' && typeof items?.[Symbol.iterator] === 'function') return [...items];
  throw new TypeError(`${action} needs a list but got ${show(items)}. Write ${action}([a, b]).`);
}

/**
 * Checks a whole list, so that a bad member is found before any has started.
 * @internal
 */
export function checkWorks<T>(action: string, works: Iterable<Work<T>>): Work<T>[] {
  const list = listOf(action, works);
  for (const work of list) checkWork(action, work, `${action}([%])`);
  return list;
}

/** Returns a future as it is, and starts a function as a task. */
export function ensureFuture<T>(work: Work<T>): Future<T> {
  checkWork('ensureFuture', work);
  return work instanceof Future ? work : createTask(work);
}

/**
 * Deals with the result of a member that nobody will receive, as with any late result. A future that the caller gave
 * among the `works` is left as it is, since the caller can still read it.
 * @internal
 */
export function dropResult(member: Future<unknown>, works: readonly Work[]): void {
  if (member.state !== 'fulfilled' || works.includes(member)) return;
  const { receipts } = member;
  member.receipts = undefined;
  discardResult(scopeOf(member) ?? member.root, member.outcome, receipts);
}

/**
 * Picks one of two members of a race that both have an outcome, and drops the result of the other. The first one wins,
 * unless the second was already returning data that cannot be put back, such as bytes from a stream.
 * @internal
 */
export function pickWinner(first: Future<unknown>, second: Future<unknown>, works: readonly Work[]): Future<unknown> {
  const irreversible = second.receipts === undefined && cancelledTooLate.has(second);
  dropResult(irreversible ? first : second, works);
  return irreversible ? second : first;
}

/**
 * {@link ensureFuture} for the members of `gather` and the like, whose tasks are children of the caller.
 * @internal
 */
export function startMembers<T>(works: Work<T>[], interruptible = false): Future<T>[] {
  const scope = currentScope();
  return works.map((work) =>
    work instanceof Future ? work : asChildOf(scope, createTask(interruptibleIf(interruptible, work))),
  );
}
