import { append, type LinkedList, type ListNode, remove, toArray } from '../../util/linked-list.js';
import type { CancelledError } from '../errors.js';
import { currentDrain } from '../scheduler/drain.js';
import type { Actor, Scheduler } from '../scheduler/scheduler.js';
import { recordSite } from './call-sites.js';
import { unwatchUndelivered, watchUndelivered } from './undelivered.js';

/** What a scope holds: waits, and the scopes nested in it. */
export interface Member extends ListNode<Member> {
  /** Passes on a cancellation. False means that no wait will throw it, so it has to be kept. */
  interrupt(error: CancelledError, inOwnStep: boolean): boolean;
  /** Takes back a cancellation that has had no effect yet. */
  uncancel(): void;
  moveTo(scope: Scope): void;
  awaitsForeignPromise(): boolean;
  /** Lets go of everything without resuming anyone, because the loop is closing. */
  discard(): void;
}

/** A cancellation that found no wait to reject. */
interface Kept {
  readonly error: CancelledError;
  /** Made within the task's own step, so only a real wait throws it. */
  readonly lazy: boolean;
  /** A copy of an outer scope's request, which stops this branch even if another one takes the original. */
  readonly borrowed: boolean;
}

/** What the core knows of the `interruptible` around a scope. */
export interface Interruptible {
  /** The drain in which code under it last took an item. */
  lastTake: number;
  /** This one, or one around it, if it has been cancelled. */
  nearestCancelled(): { readonly cancellation: CancelledError | undefined } | undefined;
}

/** The scopes of the few tasks that have called `uncancel`. Only in those can a request outlast its count. */
export const uncancelledTasks: WeakSet<Scope> = new WeakSet();

/** A region of code that is cancelled as one. A task is a scope, and timeouts and groups nest inside it. */
export class Scope implements Member, LinkedList<Member>, Actor {
  previous: Member | undefined = undefined;
  next: Member | undefined = undefined;
  first: Member | undefined = undefined;
  last: Member | undefined = undefined;
  readonly scheduler: Scheduler;
  parent: Scope | undefined;
  /** The scope of the task, or of the loop for code outside any task. */
  owner: Scope = this;
  /** The function that runs here. */
  work: unknown;
  /** How often this very scope was cancelled. `uncancel` may take a task's below zero, against a nested scope's. */
  requests = 0;
  /** Set once this scope, or one around it, has ended by cancellation. Every later wait throws it. */
  cancelledWith: CancelledError | undefined = undefined;
  ended = false;
  /** The nearest one, unless a shielded scope is between. A task has one only as the child of a group or the like. */
  interruptible: Interruptible | undefined = undefined;
  /** When a wait here last began or ended, for diagnostics. */
  since: number;
  #kept: Kept | undefined = undefined;
  #lastTransfer = 0;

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

  /** Whether cancellations from outside stop at this scope's edge. */
  get shielded(): boolean {
    return false;
  }

  describe(): string {
    return 'code outside any task';
  }

  /** Where code goes on that began here: in this scope, or outward if it has ended without a cancellation. */
  successor(): Scope {
    let scope: Scope = this;
    while (scope.ended && scope.cancelledWith === undefined) scope = scope.parent as Scope;
    return scope;
  }

  isWithin(outer: Scope): boolean {
    return this === outer || (this.parent?.isWithin(outer) ?? false);
  }

  /** The library has given `error` to this owner's code. */
  noteCancellation(_error: CancelledError): void {}

  /** A scope of this owner has turned `error` into its own outcome, so it must not end the owner. */
  forgetCancellation(_error: CancelledError): void {}

  add(member: Member): void {
    if (this.first === undefined && this.#counted()) this.scheduler.externalWaits.end();
    append(this, member);
  }

  delete(member: Member): void {
    remove(this, member);
    if (this.first === undefined && this.#counted()) this.scheduler.externalWaits.begin();
  }

  #counted(): boolean {
    return !this.ended && this.parent !== undefined;
  }

  /** Rejects every wait under this scope, or keeps the request if there is none. */
  cancel(error: CancelledError, inOwnStep = false): void {
    this.requests++;
    this.deliver(error, inOwnStep);
  }

  /** {@link cancel} for a request that is counted elsewhere. */
  protected deliver(error: CancelledError, inOwnStep = false): void {
    this.scheduler.tracer?.onCancel(this.owner, this);
    if (!this.interruptMembers(error, inOwnStep)) this.#keep({ error, lazy: inOwnStep, borrowed: false });
  }

  interruptMembers(error: CancelledError, inOwnStep: boolean): boolean {
    let delivered = false;
    for (let member = this.first; member !== undefined; member = member.next) {
      if (member.interrupt(error, inOwnStep)) delivered = true;
    }
    return delivered;
  }

  interrupt(error: CancelledError, inOwnStep: boolean): boolean {
    if (this.shielded) return false;
    if (this.interruptMembers(error, inOwnStep)) return true;
    this.#keep({ error, lazy: inOwnStep, borrowed: true });
    return false;
  }

  /** Makes a request that was delivered here, but did not get out, come again: if `lazy`, only at a real wait. */
  renew(error: CancelledError, lazy: boolean): void {
    const outermost = [this, ...this.#surrounding()].findLast((scope) => scope.requests > 0);
    if (outermost !== undefined) outermost.#keep({ error, lazy, borrowed: false });
  }

  /** The sum of the requests made of the scopes around this one. */
  outerRequests(): number {
    let sum = 0;
    for (let scope = this.#outer(); scope !== undefined; scope = scope.#outer()) sum += scope.requests;
    return sum;
  }

  /** The sum of the requests made of this scope and those within it. */
  innerRequests(): number {
    const nested = toArray<Member>(this).filter((member) => member instanceof Scope);
    return nested.reduce((sum, scope) => sum + scope.innerRequests(), this.requests);
  }

  /** Whether an operation must throw a cancellation even though it could finish at once. */
  mustStop(): boolean {
    return this.cancelledWith !== undefined || (this.scheduler.kept > 0 && this.#findKept(false) !== undefined);
  }

  /** The cancellation that a real wait begun now must throw. */
  pending(): CancelledError | undefined {
    return this.cancelledWith ?? (this.scheduler.kept > 0 ? this.#findKept(true) : undefined);
  }

  /** A wait is about to throw what {@link pending} gave. Requests that are kept together are delivered together. */
  markDelivered(): void {
    for (let scope: Scope | undefined = this; scope !== undefined; scope = scope.#outer()) scope.#drop();
  }

  /**
   * An item, a permit or some bytes changed hands here. See {@link overruled}.
   * @param taken whether the caller now has data that would be lost if its result were dropped
   */
  noteTransfer(taken = true): void {
    this.#lastTransfer = currentDrain();
    if (taken && this.interruptible !== undefined) this.interruptible.lastTake = this.#lastTransfer;
  }

  protected transferredJustNow(): boolean {
    return this.#lastTransfer === currentDrain();
  }

  /** Whether a request made of this scope has yet to be thrown. */
  protected get keepsRequest(): boolean {
    return this.#kept !== undefined;
  }

  /**
   * The kept request that overrules the value which the scope's function has just returned.
   * A value takes a few microtasks to travel from an operation to the end of its scope. A request that slips
   * in between comes too late, or it would lose the item.
   */
  overruled(includeLazy: boolean): CancelledError | undefined {
    const kept = this.#kept;
    if (kept === undefined || kept.borrowed) return undefined;
    if (kept.lazy) return includeLazy ? kept.error : undefined;
    return this.transferredJustNow() ? undefined : kept.error;
  }

  uncancel(): void {
    this.#drop();
    for (let member = this.first; member !== undefined; member = member.next) member.uncancel();
  }

  /** The function has ended. What it leaves behind is cancelled if `cancellation` ended it, or else moves outward. */
  end(cancellation: CancelledError | undefined): void {
    const parent = this.parent as Scope;
    if (this.first === undefined) this.scheduler.externalWaits.end();
    this.ended = true;
    this.work = undefined;
    this.#drop();
    if (this.#lastTransfer > parent.#lastTransfer) parent.#lastTransfer = this.#lastTransfer;
    if (cancellation !== undefined) {
      this.#markCancelled(cancellation);
      this.interruptMembers(cancellation, false);
      return;
    }
    for (let member = this.first; member !== undefined; member = this.first) {
      this.delete(member);
      parent.add(member);
      member.moveTo(parent);
    }
  }

  moveTo(scope: Scope): void {
    this.parent = scope;
    this.owner = scope.owner;
    for (let member = this.first; member !== undefined; member = member.next) member.moveTo(this);
  }

  awaitsForeignPromise(): boolean {
    if (this.shielded) return false;
    return this.first === undefined || toArray<Member>(this).some((member) => member.awaitsForeignPromise());
  }

  discard(): void {
    this.#drop();
    for (const member of toArray<Member>(this)) member.discard();
  }

  /** The next scope whose cancellation reaches this one. A task's parent is its loop, which has none to give. */
  #outer(): Scope | undefined {
    return this.owner === this || this.shielded ? undefined : this.parent;
  }

  #surrounding(): Scope[] {
    const scopes: Scope[] = [];
    for (let scope = this.#outer(); scope !== undefined; scope = scope.#outer()) scopes.push(scope);
    return scopes;
  }

  #findKept(includeLazy: boolean): CancelledError | undefined {
    for (let scope: Scope | undefined = this; scope !== undefined; scope = scope.#outer()) {
      const kept = scope.#kept;
      if (kept !== undefined && (includeLazy || !kept.lazy)) return kept.error;
    }
    return undefined;
  }

  #keep(request: Kept): void {
    if (this.ended) return;
    const earlier = this.#kept;
    if (earlier === undefined) this.scheduler.kept++;
    this.#kept =
      earlier === undefined
        ? request
        : { error: earlier.error, lazy: earlier.lazy && request.lazy, borrowed: earlier.borrowed && request.borrowed };
    if (!request.borrowed) watchUndelivered(this);
  }

  #drop(): void {
    if (this.#kept === undefined) return;
    this.#kept = undefined;
    this.scheduler.kept--;
    unwatchUndelivered(this);
  }

  #markCancelled(error: CancelledError): void {
    this.cancelledWith = error;
    for (let member = this.first; member !== undefined; member = member.next) {
      if (member instanceof Scope && !member.shielded) member.#markCancelled(error);
    }
  }
}
