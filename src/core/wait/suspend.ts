// The public form of a wait, for sources of the user's own.
import { badFunction } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import type { CancelledError } from '../errors.js';
import { captureContext, currentScope } from '../scope/context.js';
import { type Source, stop, Wait } from './wait.js';

/** The options of {@link suspend}. */
export interface SuspendOptions<T> {
  /** What the task waits for, as the task tree shows it. */
  label?: string | undefined;
  /** Set it if the wake-up comes from I/O, a Node timer or a thread, so that a virtual clock waits for it. */
  outside?: boolean | undefined;
  /**
   * Receives a value that the waiter will never see, because it was cancelled just before or after `resolve`.
   * Without it, a waiter that is cancelled after `resolve` gets the value, and its next operation throws.
   */
  giveBack?: ((value: T) => void) | undefined;
}

/** Starts what is waited for, and may return a function that undoes that. */
export type SetUp<T> = (
  resolve: (value: T) => void,
  reject: (error: unknown) => void,
  // biome-ignore lint/suspicious/noConfusingVoidType: a set-up with nothing to undo has no return statement
) => (() => void) | void;

const OPTIONS = ['label', 'outside', 'giveBack'];

type Outcome<T> = { value: T } | { error: unknown };

class Suspension<T> implements Source<T, undefined> {
  readonly outside: boolean | undefined;
  readonly #options: SuspendOptions<T>;
  readonly #context = captureContext();
  #undo: ReturnType<SetUp<T>> = undefined;
  #outcome: Outcome<T> | undefined;
  #withdrawn = false;

  constructor(options: SuspendOptions<T>) {
    this.#options = options;
    this.outside = options.outside;
  }

  start(wait: Wait<T, undefined>, setUp: SetUp<T>): void {
    const settle = (outcome: Outcome<T>): void => {
      if (this.#outcome !== undefined) return;
      this.#outcome = outcome;
      if (wait.waiting) wait.wake();
      else this.abandon(wait, true);
    };
    const reject = (error: unknown): void => settle({ error });
    try {
      this.#undo = setUp((value) => settle({ value }), reject);
    } catch (error) {
      reject(error);
    }
  }

  describe(): string {
    return this.#options.label ?? 'suspend';
  }

  take(wait: Wait<T, undefined>): T {
    const outcome = this.#outcome as Outcome<T>;
    if ('error' in outcome) throw outcome.error;
    if (this.#options.giveBack === undefined) wait.scope.noteTransfer();
    else wait.scope.noteTaken({ giveBack: () => this.abandon(wait, true) }, outcome.value);
    return outcome.value;
  }

  intercept(wait: Wait<T, undefined>, error: CancelledError): boolean {
    const resolved = this.#outcome !== undefined && 'value' in this.#outcome;
    if (resolved && this.#options.giveBack === undefined && !this.#withdrawn) return false;
    wait.abort(error);
    return true;
  }

  withdraw(wait: Wait<T, undefined>): void {
    this.#withdrawn = true;
    if (typeof this.#undo === 'function') this.#guard(wait, this.#undo);
  }

  abandon(wait: Wait<T, undefined>, woken: boolean): void {
    const outcome = this.#outcome;
    if (woken && outcome !== undefined && 'value' in outcome) {
      this.#guard(wait, () => this.#options.giveBack?.(outcome.value));
    }
  }

  /** The canceller is not to blame for a faulty undo, and the waiter must still resume. */
  #guard(wait: Wait<T, undefined>, fn: () => void): void {
    try {
      this.#context.runInAsyncScope(fn);
    } catch (exception) {
      wait.scope.scheduler.report({ message: `Unhandled error while undoing ${this.describe()}`, exception });
    }
  }
}

/**
 * Waits until `setUp` calls `resolve` or `reject`, as a cancellable wait on the loop.
 * If cancelled before either, the function that `setUp` returned is called. If already cancelled, `setUp` never runs.
 */
export function suspend<T = void>(setUp: SetUp<T>, options: SuspendOptions<T> = {}): Promise<T> {
  if (typeof setUp !== 'function') return Promise.reject(badFunction('suspend', setUp));
  checkOptionNames('suspend', options, OPTIONS);
  const scope = currentScope();
  if (scope.pending() !== undefined) return stop(scope);
  const suspension = new Suspension(options);
  const wait = new Wait(scope, suspension, undefined);
  suspension.start(wait, setUp);
  return wait.begin();
}
