import { type ExceptionContext, loopOf } from '../../core/loop/loop.js';
import type { Scheduler } from '../../core/scheduler/scheduler.js';
import { type Context, captureContext, currentRoot, detached } from '../../core/scope/context.js';
import type { RootScope } from '../../core/scope/root.js';
import { nextTick } from '../../host/node/timers.js';

/** The loop and the user's stores of the place where a transport or server was made. Node's events come back here. */
export class LoopContext {
  readonly root: RootScope = currentRoot();
  readonly scheduler: Scheduler = this.root.scheduler;
  readonly #context: Context = detached(captureContext, this.root);

  /** Calls `fn` on this loop, with those stores, and in no task. */
  run<R>(fn: () => R): R {
    return this.#context.runInAsyncScope(fn);
  }

  /** Calls `fn` after all that is ready now, even if the loop has closed. */
  soon(description: string, fn: () => void): void {
    const { scheduler } = this;
    const entry = { root: this.root, run: fn, describe: () => description };
    if (scheduler.closed) nextTick(fn);
    else scheduler.enqueue(entry);
  }

  report(context: ExceptionContext): void {
    loopOf(this.root).callExceptionHandler(context);
  }

  /** Has `finalizer` called at the end of `run`, if this loop belongs to one. */
  addFinalizer(finalizer: () => unknown): void {
    if (this.root.managed) this.root.finalizers.add(finalizer);
  }

  deleteFinalizer(finalizer: () => unknown): void {
    this.root.finalizers.delete(finalizer);
  }
}
