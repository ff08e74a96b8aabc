import { CancelledError } from '../../core/errors.js';
import type { Work } from '../../core/loop/loop.js';
import { currentScope } from '../../core/scope/context.js';
import { giveBack, type Receipt } from '../../core/scope/receipts.js';
import { DoneWatcher, Future } from '../../core/task/future.js';
import { checkOptions } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { releaseChild } from '../interruptible/children.js';
import { checkWorks, type ResultOf, startMembers } from '../work.js';
import { describePending } from './wait.js';

/** The options of {@link gather}. */
export interface GatherOptions {
  /** Puts each member's error in its place among the results, instead of throwing the first. */
  returnExceptions?: boolean | undefined;
}

const REMEDIES = {
  concurrency: 'Use map(items, fn, { concurrency }).',
  interruptible: 'Write interruptible(() => gather(works)).',
  timeout: 'Write deadline(ms, () => gather(works)).',
};

class GatherFuture extends Future<unknown[]> {
  readonly #members: Future<unknown>[];
  readonly #distinct: Iterable<Future<unknown>>;
  readonly #returnExceptions: boolean;
  /** The members that only this gather can read, and whose items it must therefore pass on or give back. */
  readonly #own: Future<unknown>[];
  readonly #caller = currentScope();
  #left: number;
  #cancellation: CancelledError | undefined;

  constructor(
    members: Future<unknown>[],
    distinct: Future<unknown>[],
    own: Future<unknown>[],
    returnExceptions: boolean,
  ) {
    super();
    this.#own = own;
    this.#members = members;
    this.#distinct = distinct;
    this.#returnExceptions = returnExceptions;
    this.#left = distinct.length;
    if (this.#left === 0) this.setResult([]);
    const onDone = (member: Future<unknown>): void => this.#collect(member);
    for (const member of distinct) {
      if (member.done()) onDone(member);
      else new DoneWatcher(this.root, member, onDone);
    }
  }

  override cancelWith(error: CancelledError): boolean {
    if (this.done()) return false;
    let accepted = false;
    for (const member of this.#distinct) if (member.cancelWith(error)) accepted = true;
    if (accepted) this.#cancellation = error;
    return accepted;
  }

  override onShielded(): void {
    for (const member of this.#distinct) {
      releaseChild(member);
      member.onShielded();
    }
  }

  override describe(): string {
    return describePending('gather', this.#distinct);
  }

  #collect(member: Future<unknown>): void {
    const failed = member.state !== 'fulfilled';
    // After a cancellation the caller gets one error at most. Any other comes from clean-up, and is left to be reported.
    if (this.#cancellation === undefined || (!this.done() && !this.#returnExceptions)) member.markSeen();
    if (this.#returnExceptions && member.outcome instanceof CancelledError)
      this.#caller.noteCancellation(member.outcome);
    if (this.done()) {
      if (member.receipts !== undefined && this.#own.includes(member)) giveBack(takeReceipts([member]));
    } else if (failed && !this.#returnExceptions) {
      this.#fail(member.outcome);
    } else if (--this.#left === 0) {
      if (this.#cancellation === undefined) this.#succeed();
      else this.#fail(this.#cancellation);
    }
  }

  #succeed(): void {
    if (this.#own.some(({ receipts }) => receipts !== undefined)) this.receipts = takeReceipts(this.#own);
    this.setResult(this.#members.map((one) => one.outcome));
  }

  #fail(error: unknown): void {
    giveBack(takeReceipts(this.#own));
    this.setException(error);
  }
}

function takeReceipts(members: Future<unknown>[]): Receipt[] {
  const receipts = members.flatMap((member) => member.receipts ?? []);
  for (const member of members) member.receipts = undefined;
  return receipts;
}

/**
 * Runs all of `works` at once and gives their results in order. If one throws, so does this, and **the others run on**:
 * `taskGroup` cancels them instead. If cancelled, so is every member.
 */
export function gather<const W extends readonly Work[]>(
  works: W,
  options?: { returnExceptions?: false | undefined },
): Future<{ -readonly [K in keyof W]: ResultOf<W[K]> }>;
export function gather<const W extends readonly Work[]>(
  works: W,
  options: GatherOptions,
): Future<{ -readonly [K in keyof W]: ResultOf<W[K]> | Error }>;
export function gather<T>(works: Iterable<Work<T>>, options?: { returnExceptions?: false | undefined }): Future<T[]>;
export function gather<T>(works: Iterable<Work<T>>, options: GatherOptions): Future<(T | Error)[]>;
export function gather(works: Iterable<Work>, options: GatherOptions = {}): Future<unknown[]> {
  checkOptions('gather', options, '{ returnExceptions: true }');
  checkOptionNames('gather', options, ['returnExceptions'], REMEDIES);
  const list = checkWorks('gather', works);
  const members = startMembers(list);
  const given = list.some((work) => work instanceof Future);
  const own = given
    ? members.filter((member, index) => member !== list[index] || member instanceof GatherFuture)
    : members;
  return new GatherFuture(members, given ? [...new Set(members)] : members, own, Boolean(options.returnExceptions));
}
