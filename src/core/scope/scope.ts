// The tree of scopes, and how a cancellation travels down it. docs/architecture.md has the diagram of a scope's states.
import { append, type LinkedList, type ListNode, remove, toArray } from '../../util/linked-list.js';
import { share } from '../../util/share.js';
import { CancelledError } from '../errors.js';
import type { Actor, Scheduler } from '../scheduler/scheduler.js';
import { recordSite } from './call-sites.js';
import { cancellationIn, recordOf } from './causes.js';
import type { ItemSource, Receipt } from './receipts.js';
import { Transfer } from './transfer.js';
import { unwatchUndelivered, watchUndelivered } from './undelivered.js';

/**
 * - `open`: its function is running.
 * - `closed`: the caller has got the function's own result or error. What the function started goes on in the parent.
 * - `cancelled`: it has ended by cancellation. Code that still runs in it is stopped at its next operation.
 * - `abandoned`: like `cancelled`, but the caller did not wait, and the function itself is still running.
 */
export type ScopeState = 'open' | 'closed' | 'cancelled' | 'abandoned';

/** What a scope knows of a wait in it. */
export interface WaitMember extends ListNode<Member> {
  readonly kind: 'wait';
  scope: Scope;
  /** Offers the wait a cancellation. False means that it will not throw the error, which must then be deferred. */
  interrupt(error: CancelledError): boolean;
  /** Takes back a cancellation that has had no effect yet. */
  uncancel(): void;
  awaitsForeignPromise(): boolean;
  /** Lets go of everything without resuming anyone, because the loop is closing. */
  discard(): void;
}

/** What a scope's function can be waiting in: an operation, or a nested scope. */
export type Member = WaitMember | Scope;

/** Something that a scope's function has started and need not be waiting for. `attachment.ts` has the base class. */
export interface Attached extends ListNode<Attached> {
  /** The open scope that holds it, if one does. */
  readonly holder: Scope | undefined;
  /** The scope of the child task, if that is what it is. */
  readonly child: Scope | undefined;
  /** How the task tree shows it, if it does. */
  describe(): string | undefined;
  /** Its scope has been interrupted. */
  onInterrupt(interruption: Interruption): void;
  /** Its scope, or a scope around that, has ended by cancellation. */
  onCancelled(error: CancelledError): void;
  /** Its scope has ended, in any way. */
  onScopeEnd(scope: Scope): void;
}

/** A cancellation that also reaches foreign work, and that stays in force even if the function catches it. */
export interface Interruption {
  readonly error: CancelledError;
  /** The outermost scope that it covers. */
  readonly scope: Scope;
  /** Whether requests that it has hung up are failing at this moment. The code that then runs is clean-up. */
  readonly arriving: boolean;
  /** A function that it covers has ended, or was abandoned. */
  noteProgress(abandoned: boolean): void;
}

/** Which HTTP requests of other libraries an interruption hangs up: all, none, or those that a function picks. */
export type HangUpPolicy = boolean | ((request: { method: string; url: string }) => boolean);

/** A cancellation that found no wait to throw it, and so waits for the scope's next operation. */
interface Deferred {
  readonly error: CancelledError;
  /** As in Python, a task that cancels itself goes on until an operation really has to wait. */
  readonly needsRealWait: boolean;
  /**
   * True if it was an outer scope that was cancelled. Each nested scope gets a copy of that cancellation, so that the nested
   * scope stops even if an operation in another branch throws the original.
   */
  readonly copy: boolean;
}

/** The scopes of the few tasks that have called `uncancel`, whose count of requests may need correcting. */
export const uncancelledTasks: WeakSet<Scope> = /* @__PURE__ */ share('uncancelled tasks', () => new WeakSet());

/** A region of code that is cancelled as one. A task is a scope, and timeouts and groups nest inside it. */
export class Scope implements ListNode<Member>, LinkedList<Member>, Actor {
  previous: Member | undefined = undefined;
  next: Member | undefined = undefined;
  first: Member | undefined = undefined;
  last: Member | undefined = undefined;
  attachments: LinkedList<Attached> | undefined = undefined;
  readonly scheduler: Scheduler;
  /** The scope around it in the same task. The parent of a task is its loop. */
  parent: Scope | undefined;
  state: ScopeState = 'open';
  /** The function that runs here. */
  work: unknown;
  /** How often this very scope was cancelled. `uncancel` may take a task's count below zero, to offset a nested scope's. */
  requests = 0;
  deferred: Deferred | undefined = undefined;

  // What a scope inherits. Each holds a copy, so that no operation has to walk up the tree, however deep that is.
  /** The scope of the task, or of the loop for code outside any task. */
  owner: Scope = this;
  /** The sum of `requests` over the scopes whose cancellation reaches this one. */
  outerRequests = 0;
  /** Set once this scope, or one around it, has ended by cancellation. Every later operation throws it. */
  cancelledWith: CancelledError | undefined = undefined;
  /** Whether it is a `deadline` or an `interruptible`, or lies within one. */
  interruptible = false;
  interruption: Interruption | undefined = undefined;
  hangUp: HangUpPolicy = true;

  /** When a wait here last began or ended, for diagnostics. */
  since: number;
  transfer: Transfer | undefined = undefined;
  /** For an owner, the cancellations that the library has given to its code. Few see more than one. */
  received: CancelledError | WeakSet<CancelledError> | undefined = undefined;
  /**
   * When its own time limit runs out, by the loop's clock. An object stands for a time that changes. A scope that a signal
   * may cancel has `Infinity`, which tells the detectors of deadlocks that its waits can still end.
   */
  expiresAt: number | { valueOf(): number } | undefined = undefined;

  constructor(scheduler: Scheduler, parent: Scope | undefined, work: unknown) {
    this.scheduler = scheduler;
    this.parent = parent;
    this.work = work;
    this.since = scheduler.recently;
    if (parent === undefined) return;
    // An open scope with no member can only be running or awaiting a foreign promise.
    scheduler.externalWaits.begin();
    if (scheduler.debug) recordSite(this);
  }

  get kind(): 'root' | 'task' | 'nested' {
    return 'nested';
  }

  get ended(): boolean {
    return this.state !== 'open';
  }

  /** Whether cancellations from outside stop at this scope's edge. */
  get shielded(): boolean {
    return false;
  }

  /** Whether, once cancelled, it ends in a bounded time whatever its function does. */
  get bounded(): boolean {
    return false;
  }

  /** The scope that it works for: its parent, or for the child of a group or the like, the scope that started it. */
  get enclosing(): Scope | undefined {
    return this.parent;
  }

  describe(): string {
    return 'code outside any task';
  }

  // The three questions about cancellation.

  /** Whether an operation must throw a cancellation, even one that could finish at once. */
  mustStop(): boolean {
    return this.cancelledWith !== undefined || (this.scheduler.deferred > 0 && this.#findDeferred(false) !== undefined);
  }

  /** The cancellation that an operation must throw if it has to wait. */
  pending(): CancelledError | undefined {
    return this.cancelledWith ?? (this.scheduler.deferred > 0 ? this.#findDeferred(true) : undefined);
  }

  /** Whether it has been cancelled at all, even if its function has caught that and is cleaning up. */
  get cancelling(): boolean {
    return (
      this.requests + this.outerRequests > 0 || this.cancelledWith !== undefined || this.interruption !== undefined
    );
  }

  // The tree.

  add(member: Member): void {
    if (this.first === undefined && this.#counted()) this.scheduler.externalWaits.end();
    append(this, member);
  }

  delete(member: Member): void {
    remove(this, member);
    if (this.first === undefined && this.#counted()) this.scheduler.externalWaits.begin();
  }

  #counted(): boolean {
    return this.state === 'open' && this.parent !== undefined;
  }

  /** The next scope whose cancellation reaches this one. A task has none: whoever awaits it passes a cancellation on. */
  outer(): Scope | undefined {
    return this.owner === this || this.shielded ? undefined : this.parent;
  }

  isWithin(outer: Scope): boolean {
    let scope: Scope | undefined = this;
    while (scope !== undefined && scope !== outer) scope = scope.enclosing;
    return scope !== undefined;
  }

  /**
   * The scope in which code goes on that began in this one. That is further out if this one has closed, and no scope at
   * all if its cancellation has turned out to hit other callers.
   */
  successor(): Scope {
    let scope: Scope = this;
    while (scope.state === 'closed' && scope.cancelledWith === undefined) scope = scope.parent as Scope;
    const leaked = scope.ended && recordOf(scope.cancelledWith)?.leaked;
    return leaked ? (scope.owner.parent ?? scope.owner) : scope;
  }

  /** Copies again what this scope inherits, and says whether any of it has changed. */
  inherit(): boolean {
    const { owner, outerRequests, interruptible, interruption } = this;
    const from = this.shielded ? undefined : this.enclosing;
    const outer = this.outer();
    if (this.kind === 'nested') this.owner = (this.parent as Scope).owner;
    this.outerRequests = outer === undefined ? 0 : outer.requests + outer.outerRequests;
    this.interruptible = this.bounded || from?.interruptible === true;
    if (interruption?.scope !== this) this.interruption = from?.interruption;
    return (
      this.owner !== owner ||
      this.outerRequests !== outerRequests ||
      this.interruptible !== interruptible ||
      this.interruption !== interruption
    );
  }

  /** Brings the scopes within this one up to date with it. */
  passDown(): void {
    if (this.first !== undefined || this.attachments?.first !== undefined)
      scopesWithin(this, (scope) => scope.inherit());
  }

  // Cancellation.

  /** Changes the count of requests to cancel this scope. */
  addRequests(count: number): void {
    this.requests += count;
    this.passDown();
  }

  /** The sum of the requests made of this scope and those nested in it. */
  innerRequests(): number {
    return membersUnder(this).reduce((sum, one) => (one.kind === 'wait' ? sum : sum + one.requests), this.requests);
  }

  /** Makes every wait under this scope throw `error`. If there is none, the next operation throws it. */
  cancel(error: CancelledError, inOwnStep = false): void {
    this.addRequests(1);
    this.noteOrigin(error);
    this.scheduler.tracer?.onCancel(this.owner, this);
    if (!this.interruptMembers(error, inOwnStep)) this.defer({ error, needsRealWait: inOwnStep, copy: false });
  }

  /** Offers `error` to every wait under this scope, and says whether one will throw it. */
  interruptMembers(error: CancelledError, inOwnStep: boolean): boolean {
    let scope: Scope = this;
    let member = this.first;
    let delivered = false;
    let deliveredOutside: boolean[] | undefined;
    while (member !== undefined || scope !== this) {
      if (member === undefined) {
        const here: boolean = scope.afterInterrupt(error, delivered, inOwnStep);
        delivered = deliveredOutside?.pop() || here;
        member = scope.next;
        scope = scope.parent as Scope;
      } else if (member.kind === 'wait') {
        if (member.interrupt(error)) delivered = true;
        member = member.next;
      } else if (member.shielded || !member.beforeInterrupt(error)) {
        delivered ||= !member.shielded;
        member = member.next;
      } else {
        deliveredOutside ??= [];
        deliveredOutside.push(delivered);
        delivered = false;
        scope = member;
        member = scope.first;
      }
    }
    return delivered;
  }

  /** Passes a cancellation into this scope as if it came from the scope around. */
  interrupt(error: CancelledError): void {
    if (this.beforeInterrupt(error)) this.afterInterrupt(error, this.interruptMembers(error, false), false);
  }

  /** Called just before a wait in this scope resumes. It may move the wait to another scope. */
  beforeResume?(wait: WaitMember): void;

  /** An outer scope's cancellation is about to enter this one. False means that this one is already dealing with it. */
  beforeInterrupt(_error: CancelledError): boolean {
    return true;
  }

  /** An outer scope's cancellation has been offered to all that is in this one. Says whether it will come out. */
  afterInterrupt(error: CancelledError, delivered: boolean, inOwnStep: boolean): boolean {
    if (!delivered) this.defer({ error, needsRealWait: inOwnStep, copy: true });
    return delivered;
  }

  /** Defers once more a cancellation that reached this scope, but that a result or another error has overtaken. */
  renew(error: CancelledError, needsRealWait: boolean): void {
    let outermost: Scope | undefined;
    for (let scope: Scope | undefined = this; scope !== undefined; scope = scope.outer()) {
      if (scope.requests > 0) outermost = scope;
    }
    outermost?.defer({ error, needsRealWait, copy: false });
  }

  defer(request: Deferred): void {
    if (this.ended) return;
    const earlier = this.deferred;
    if (earlier === undefined) this.scheduler.deferred++;
    this.deferred =
      earlier === undefined
        ? request
        : {
            error: earlier.error,
            needsRealWait: earlier.needsRealWait && request.needsRealWait,
            copy: earlier.copy && request.copy,
          };
    if (!request.copy) watchUndelivered(this);
  }

  dropDeferred(): void {
    if (this.deferred === undefined) return;
    this.deferred = undefined;
    this.scheduler.deferred--;
    unwatchUndelivered(this);
  }

  /** An operation is about to throw what {@link pending} gave. One throw serves every cancellation that was deferred. */
  markDelivered(): void {
    if (this.scheduler.deferred === 0) return;
    for (let scope: Scope | undefined = this; scope !== undefined; scope = scope.outer()) scope.dropDeferred();
  }

  #findDeferred(realWait: boolean): CancelledError | undefined {
    // A hung-up request is throwing the cancellation at this moment, so an operation that comes now belongs to clean-up.
    if (this.interruption?.arriving) return undefined;
    for (let scope: Scope | undefined = this; scope !== undefined; scope = scope.outer()) {
      const { deferred } = scope;
      if (deferred !== undefined && (realWait || !deferred.needsRealWait)) return deferred.error;
    }
    return undefined;
  }

  /** Takes back every cancellation under this scope that has not been thrown yet. */
  uncancel(): void {
    this.dropDeferred();
    for (const member of membersUnder(this)) {
      if (member.kind === 'wait') member.uncancel();
      else member.dropDeferred();
    }
  }

  /** Records that `error` was meant for this scope, unless it was meant for another one first. */
  noteOrigin(error: CancelledError): void {
    const record = recordOf(error);
    if (record !== undefined) record.origin ??= this;
  }

  /** The library has given `error` to this scope's code, which may therefore end with it. */
  noteCancellation(error: CancelledError): void {
    const { owner } = this;
    // Code outside any task has one owner for all its callers, and what one of them is given says nothing of the others.
    if (this.cancelledWith !== undefined || (owner.kind === 'root' && this.cancelling)) return;
    const { received } = owner;
    if (received === undefined || received === error) owner.received = error;
    else if (received instanceof WeakSet) received.add(error);
    else owner.received = new WeakSet([received, error]);
  }

  /** This scope has turned `error` into a `TimeoutError` or the like, so the error must no longer end its task. */
  forgetCancellation(error: CancelledError): void {
    const { owner } = this;
    if (owner.received === error) owner.received = undefined;
    else if (owner.received instanceof WeakSet) owner.received.delete(error);
  }

  /** Whether `error` was meant for other code, and has come here through a promise that the two share. */
  isStray(error: CancelledError): boolean {
    const { received } = this.owner;
    if (this.cancelling || received === error || (received instanceof WeakSet && received.has(error))) return false;
    return recordOf(error) !== undefined;
  }

  // Data.

  /**
   * An item, a permit or some bytes have changed hands here.
   * @param taken whether the function now has data that would be lost if its result were dropped
   */
  noteTransfer(taken = true): void {
    this.noteTaken(undefined, undefined, taken);
  }

  /** {@link noteTransfer} for what can be put back. If the function returns it to nobody, it goes back to `from`. */
  noteTaken(from: ItemSource | Receipt[] | undefined, item?: unknown, taken = true): void {
    // A loop has no function to return anything, and must not hold on to an item.
    if (this.parent === undefined) return;
    this.transfer ??= new Transfer();
    this.transfer.note(taken, from, item);
  }

  // The end.

  /** Decides how the scope ends. It gives the cancellation that replaces the function's outcome, if one does. */
  verdict(failed: boolean, outcome: unknown): CancelledError | undefined {
    if (!failed) {
      const { deferred } = this;
      if (deferred === undefined || deferred.copy) return undefined;
      // A value takes a few microtasks to get from an operation to the end of the function. A cancellation that slips
      // in between comes too late, since the operation has happened.
      return deferred.needsRealWait || !this.transfer?.justNow ? deferred.error : undefined;
    }
    if (outcome instanceof CancelledError) return this.isStray(outcome) ? undefined : outcome;
    // A client that was given a cancellation wraps it in an error of its own.
    const cause = this.cancelling ? cancellationIn(outcome) : undefined;
    return cause && (this.interruption?.error ?? (recordOf(cause)?.givenToClient ? cause : undefined));
  }

  /** Leaves the state `open`. Only `finish` and `abandon` call it for a scope that runs a user's function. */
  end(cancellation: CancelledError | undefined): void {
    const parent = this.parent as Scope;
    if (this.first === undefined) this.scheduler.externalWaits.end();
    this.state = cancellation === undefined ? 'closed' : 'cancelled';
    this.work = undefined;
    this.dropDeferred();
    const { transfer } = this;
    this.transfer = undefined;
    if (cancellation !== undefined) transfer?.forgetItems();
    if (this.kind === 'nested') transfer?.passTo(parent);
    if (cancellation === undefined) this.#moveMembersTo(parent);
    else this.#cancelMembers(cancellation);
    if (this.attachments?.first !== undefined) for (const attached of attachmentsOf(this)) attached.onScopeEnd(this);
    this.attachments = undefined;
  }

  #moveMembersTo(parent: Scope): void {
    for (let member = this.first; member !== undefined; member = this.first) {
      this.delete(member);
      parent.add(member);
      if (member.kind === 'wait') {
        member.scope = parent;
      } else {
        member.parent = parent;
        if (member.inherit()) member.passDown();
      }
    }
  }

  #cancelMembers(error: CancelledError): void {
    this.cancelledWith = error;
    this.noteOrigin(error);
    if (this.first === undefined && this.attachments?.first === undefined) return;
    const reached = (scope: Scope): boolean => scope.outer() !== undefined && scope.cancelledWith === undefined;
    for (const scope of scopesWithin(this, reached)) {
      scope.cancelledWith = error;
      for (const attached of attachmentsOf(scope)) attached.onCancelled(error);
    }
    this.interruptMembers(error, false);
  }

  /** Whether a cancellation of this scope is held up by a foreign promise, for as long as that takes. */
  awaitsForeignPromise(): boolean {
    const waitsForIt = (scope: Scope): boolean => !scope.shielded && !scope.bounded;
    const holdsUp = (member: Member): boolean =>
      member.kind === 'wait' ? member.awaitsForeignPromise() : waitsForIt(member) && member.first === undefined;
    return waitsForIt(this) && [this, ...membersUnder(this, waitsForIt)].some(holdsUp);
  }

  /** Lets go of everything without resuming anyone, because the loop is closing. */
  discard(): void {
    this.dropDeferred();
    for (const member of membersUnder(this)) {
      if (member.kind === 'wait') member.discard();
      else member.dropDeferred();
    }
  }
}

/** The waits and scopes nested in `top`, each scope before its members. It looks inside those that `enters` accepts. */
export function membersUnder(top: Scope, enters: (scope: Scope) => boolean = () => true): Member[] {
  const found: Member[] = [];
  let scope = top;
  let member = top.first;
  while (member !== undefined || scope !== top) {
    if (member === undefined) {
      member = scope.next;
      scope = scope.parent as Scope;
      continue;
    }
    found.push(member);
    if (member.kind === 'wait' || !enters(member)) {
      member = member.next;
    } else {
      scope = member;
      member = scope.first;
    }
  }
  return found;
}

/** The attachments of `scope`, oldest first. One that leaves it during the loop is skipped. */
export function* attachmentsOf(scope: Scope): Iterable<Attached> {
  if (scope.attachments === undefined) return;
  for (const attached of toArray(scope.attachments)) if (attached.holder === scope) yield attached;
}

/** `top`, and the nested scopes and child tasks that `accepts` leads to, outer ones first. */
export function scopesWithin(top: Scope, accepts: (scope: Scope) => boolean): Scope[] {
  const found = [top];
  for (const scope of found) {
    for (let member = scope.first; member !== undefined; member = member.next) {
      if (member.kind !== 'wait' && accepts(member)) found.push(member);
    }
    for (let attached = scope.attachments?.first; attached !== undefined; attached = attached.next) {
      const { child } = attached;
      if (child !== undefined && accepts(child)) found.push(child);
    }
  }
  return found;
}
