import type { Entry } from '../scheduler/scheduler.js';
import { type Context, captureContext, enter } from '../scope/context.js';
import type { RootScope } from '../scope/root.js';

/** A user's function for the loop to call: with the stores of the place that scheduled it, and in no task. */
export class Callback implements Entry {
  readonly root: RootScope;
  readonly fn: (...args: never[]) => unknown;
  readonly #args: readonly unknown[];
  readonly #context: Context = captureContext();

  constructor(root: RootScope, fn: (...args: never[]) => unknown, args: readonly unknown[]) {
    this.root = root;
    this.fn = fn;
    this.#args = args;
  }

  run(): void {
    enter(this.#context, this.root, Callback.#call, this);
  }

  describe(): string {
    return this.fn.name ? `callback ${this.fn.name}` : 'a callback';
  }

  /** It reports from within the context, so that the exception handler sees the user's stores. */
  static #call(callback: Callback): void {
    try {
      const result: unknown = Reflect.apply(callback.fn, undefined, callback.#args);
      if (result instanceof Promise) result.catch((exception) => callback.#report(exception));
    } catch (exception) {
      callback.#report(exception);
    }
  }

  #report(exception: unknown): void {
    this.root.scheduler.report({ message: `Unhandled error in ${this.describe()}`, exception });
  }
}
