// Decides what becomes of the HTTP requests under a cancelled deadline. The async context says who began a request, and
// not who needs it. So every rule here errs towards leaving a request running. docs/deadlines.md states the rules.
import type { CancelledError } from '../../core/errors.js';
import { attachmentsOf, type Interruption as Protocol, type Scope, scopesWithin } from '../../core/scope/scope.js';
import type { TaskScope } from '../../core/task/task.js';
import { Throttle } from '../../core/wait/throttle.js';
import { nextTurn } from '../../host/index.js';
import { Alarm } from '../../util/alarm.js';

/** Work that an interruption stops as soon as nobody else needs it. */
export interface Stoppable {
  stop(interruption: Interruption): void;
  /** Called once, if it has to be left running for now. */
  onSpared?(): void;
}

/** Code that awaits a promise which was made in the interrupted scope. `scope` is missing for code outside all scopes. */
export interface Awaiter {
  readonly scope: Scope | undefined;
}

/** How often work that was spared is looked at again, in milliseconds. */
const REVIEW_PERIOD = 10;

/** The interruptions that are leaving work running for the sake of another caller. */
export const sparing: Set<Interruption> = /* @__PURE__ */ new Set();
const reviews = /* @__PURE__ */ new Alarm(
  () => {
    for (const interruption of sparing) interruption.review();
  },
  { keepsAlive: false },
);

/** Calls `fn` once errors that are now on their way have gone through the streams and promises of a client. */
export function afterThisInstant(fn: () => void): void {
  nextTurn(() => nextTurn(fn));
}

export class Interruption implements Protocol {
  readonly error: CancelledError;
  readonly scope: Scope;
  awaiters: Set<Awaiter> | undefined = undefined;
  /** The requests that it has hung up, each as its method, URL and size. */
  hungUp: Set<string> | undefined = undefined;
  /** Whether code in its context has since sent other requests, as the next jobs of a shared queue do. */
  movedOn = false;
  refusals = 0;
  #throttle: Throttle | undefined = undefined;
  /** What is yet to be stopped, and whether each has been told that it is spared. */
  #work: Map<Stoppable, boolean> | undefined = undefined;
  /** The child tasks that had yet to start or were in a wait, and the children that those go on to start. */
  #unreached: WeakSet<Scope> | undefined = undefined;
  #failing = 0;
  #instants = 0;

  /** Marks `scope` and all that works for it as interrupted. Nothing is stopped before `review`. */
  constructor(scope: Scope, error: CancelledError) {
    this.error = error;
    this.scope = scope;
    scope.noteOrigin(error);
    for (const inner of scopesWithin(scope, (one) => !one.shielded)) {
      inner.interruption = this;
      if (inner.owner !== scope.owner && (inner.first?.kind === 'wait' || (inner as TaskScope).started === false)) {
        this.noteUnreached(inner.owner);
      }
      for (const attached of attachmentsOf(inner)) attached.onInterrupt(this);
    }
  }

  get arriving(): boolean {
    return this.#failing > 0;
  }

  /** Whether the cancellation is only now reaching `catch` and `finally` blocks. */
  get recent(): boolean {
    return this.#failing + this.#instants > 0;
  }

  get throttle(): Throttle {
    this.#throttle ??= new Throttle();
    return this.#throttle;
  }

  /** Whether a caller that is not cancelled awaits this scope's work, directly or by way of callers that are. */
  get needed(): boolean {
    if (this.awaiters === undefined) return false;
    const chain = new Set<Interruption>([this]);
    for (const { awaiters = [] } of chain) {
      for (const awaiter of awaiters) {
        const scope = awaiter.scope?.successor();
        if (scope?.interruption !== undefined) chain.add(scope.interruption as Interruption);
        else if (scope?.cancelledWith === undefined) return true;
      }
    }
    return false;
  }

  /** The task of this scope may run once more before its group cancels it. What it does then is not clean-up. */
  noteUnreached(task: Scope): void {
    this.#unreached ??= new WeakSet();
    this.#unreached.add(task);
  }

  /** Whether the code of `scope` is still doing its ordinary work, since the cancellation has yet to reach its task. */
  hasYetToReach(scope: Scope): boolean {
    const cancelled = scope.requests + scope.outerRequests > 0 || scope.cancelledWith !== undefined;
    return !cancelled && this.#unreached?.has(scope.owner) === true;
  }

  add(work: Stoppable): void {
    this.#work ??= new Map();
    this.#work.set(work, false);
  }

  delete(work: Stoppable): void {
    this.#work?.delete(work);
  }

  work(): Iterable<Stoppable> {
    return this.#work?.keys() ?? [];
  }

  /** Stops the work, or looks again soon if somebody still needs it. */
  review(): void {
    const work = this.#work;
    if (work === undefined) return;
    if (work.size > 0 && this.needed) {
      for (const [one, told] of work) if (!told && work.set(one, true)) one.onSpared?.();
      sparing.add(this);
      reviews.ringWithin(REVIEW_PERIOD);
      return;
    }
    this.#work = undefined;
    sparing.delete(this);
    for (const one of work.keys()) one.stop(this);
  }

  /** A request is being hung up. Call the result once it has failed. */
  noteHangUp(): () => void {
    this.#failing++;
    return () => afterThisInstant(() => this.#failing--);
  }

  noteProgress(abandoned: boolean): void {
    // After a function has ended by itself, only the repeat of a hung-up request could be refused.
    if (this.hungUp === undefined && !abandoned) return;
    this.#instants++;
    afterThisInstant(() => this.#instants--);
  }
}

/** The scope that answers for work begun in `entered`: the nearest that is open, or that has been interrupted. */
export function homeOf(entered: Scope): Scope {
  let scope = entered.successor();
  while (scope.ended && scope.interruption === undefined) scope = (scope.parent as Scope).successor();
  return scope;
}
