// Finds the callers who depend on another scope's work. The host's promise hooks tell in which scope each promise is
// made, and which promise each `await` and `then` waits for. A caller that awaits a promise from another scope, such as
// a cached token refresh, is attached to that scope until the promise settles.
import { Attachment } from '../../core/scope/attachment.js';
import { cancellationIn } from '../../core/scope/causes.js';
import { currentRoot, enteredScope, promiseTracking } from '../../core/scope/context.js';
import { checkForLeak, warnIfStray } from '../../core/scope/leaks.js';
import { attachmentsOf, type Scope } from '../../core/scope/scope.js';
import type { PromiseHooks } from '../../host/host.js';
import { Stamp } from '../../host/stamp.js';
import { type Awaiter, afterThisInstant, homeOf, type Interruption } from './interruption.js';
import { FollowedRequest } from './requests.js';

/** Notes on a promise. */
class Notes extends Stamp {
  #birth: Scope | undefined;
  #awaited = false;

  constructor(promise: object, birth: Scope | undefined) {
    super(promise);
    this.#birth = birth;
  }

  static birthOf(promise: object): Scope | undefined {
    return #birth in promise ? promise.#birth : undefined;
  }

  static isAwaited(promise: object): boolean {
    return #birth in promise && promise.#awaited;
  }

  /** Gives the scope in which it was made. */
  static markAwaited(promise: object): Scope | undefined {
    const notes = #birth in promise ? promise : new Notes(promise, undefined);
    notes.#awaited = true;
    return notes.#birth;
  }
}

/** One `await` or `then`, in one scope, of a promise that was made in another. */
class CrossAwait extends Attachment implements Awaiter {
  readonly scope: Scope | undefined;
  #interruption: Interruption | undefined = undefined;

  constructor(promise: Promise<unknown>, birth: Scope, scope: Scope | undefined) {
    super();
    this.scope = scope;
    if (birth.interruption === undefined) this.attachTo(birth);
    else this.onInterrupt(birth.interruption as Interruption);
    observe(
      promise,
      (result) => this.#end(typeof result === 'object'),
      (error) => {
        this.#end(false);
        // The awaiter may catch the error, as a web framework does for its routes, so this is the only sure moment to warn.
        const awaiter = scope?.successor();
        if (awaiter !== undefined && awaiter.kind !== 'root') warnIfStray(awaiter, error);
      },
    );
  }

  override onInterrupt(interruption: Interruption): void {
    this.detach();
    this.#interruption = interruption;
    interruption.awaiters ??= new Set();
    interruption.awaiters.add(this);
  }

  /** @param mayBeResponse whether the result could be a response, whose body the awaiter has yet to read */
  #end(mayBeResponse: boolean): void {
    const { holder, scope } = this;
    const interruption = this.#interruption;
    this.detach();
    interruption?.awaiters?.delete(this);
    const birth = holder ?? interruption?.scope;
    if (!mayBeResponse || birth === undefined || scope?.successor().cancelling || scope?.isWithin(birth)) return;
    for (const work of interruption?.work() ?? attachmentsOf(birth)) {
      if (work instanceof FollowedRequest && work.request.answered) work.release();
    }
  }
}

let observing = false;

/** Adds a reaction that the hooks do not see. `promise` must already have one, or this would hide its rejection. */
function observe(
  promise: Promise<unknown>,
  onResult: (result: unknown) => void,
  onError: (error: unknown) => void,
): void {
  observing = true;
  try {
    Promise.prototype.then.call(promise, onResult, onError);
  } catch (error) {
    // A subclass of Promise may have a constructor that `then` cannot use.
    onError(error);
  } finally {
    observing = false;
  }
}

function onInit(promise: Promise<unknown>, parent: Promise<unknown> | undefined): void {
  if (observing) return;
  const entered = enteredScope();
  if (entered?.interruptible) new Notes(promise, entered);
  if (parent === undefined) return;
  const birth = Notes.markAwaited(parent);
  if (birth === undefined) return;
  const awaiter = promiseTracking.awaiter ?? entered;
  if (birth === awaiter) return;
  const home = homeOf(birth);
  if (home.interruptible && home !== awaiter) new CrossAwait(parent, home, awaiter);
}

/** If the code of a cancelled scope hands its cancellation to somebody else's promise, its context has leaked. */
function onSettled(promise: Promise<unknown>): void {
  const interruption = enteredScope()?.interruption;
  if (interruption === undefined || !Notes.isAwaited(promise)) return;
  const birth = Notes.birthOf(promise)?.successor() ?? currentRoot();
  if (birth.cancelling) return;
  observe(
    promise,
    () => {},
    // The loop settles the waits of all callers, in the context of whichever one woke it. So another error shows nothing.
    (error) => cancellationIn(error) === interruption.error && checkForLeak(birth, error),
  );
}

/** Turns the hooks on, and returns the undo. */
export function trackAwaiters(hooks: PromiseHooks): () => void {
  const stop = hooks.onInit(onInit);
  let looks = 0;
  let stopLooking: () => void;
  promiseTracking.birthOf = Notes.birthOf;
  promiseTracking.lookForLeak = () => {
    if (looks++ === 0) stopLooking = hooks.onSettled(onSettled);
    afterThisInstant(() => --looks === 0 && stopLooking());
  };
  return () => {
    promiseTracking.lookForLeak = undefined;
    stop();
  };
}
