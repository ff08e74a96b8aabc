// What run and explore have in common: one loop, from the start of main to its close.
import { DeadlockError, InvalidStateError } from '../../core/errors.js';
import type { EventLoop } from '../../core/loop/loop.js';
import { cancellation } from '../../core/scope/cancellation.js';
import { currentRoot } from '../../core/scope/context.js';
import { DoneWatcher } from '../../core/task/future.js';
import { cancelledByStarter, type Task, tasksOf } from '../../core/task/task.js';
import { watchForDeadlock } from '../../diagnostics/deadlock.js';
import { formatTaskTree } from '../../diagnostics/format-tree.js';

/** How often stuck tasks are cancelled before they are given up on. Clean-up can get stuck too. */
const RESCUES = 3;
/** Callbacks that are ready at the very end get this many turns. One that keeps scheduling itself gets no more. */
const LAST_TURNS = 4;

/** Takes one loop from the start of `main` to its close. */
export class Runner<T> {
  readonly main: Task<T>;
  /** The tasks that a deadlock's message shows. */
  formatTasks: () => string = () => formatTaskTree(this.#loop);
  readonly #loop: EventLoop;
  readonly #caller = currentRoot();
  #failure: Error | undefined;
  #rescues = 0;
  #lastTurns = LAST_TURNS;
  #givenUp = false;

  constructor(loop: EventLoop, main: () => T | PromiseLike<T>, signal?: AbortSignal) {
    this.#loop = loop;
    loop.root.managed = true;
    this.main = loop.createTask(main, { name: 'main', signal });
  }

  /** Whether all that remains is to clean up. */
  get ending(): boolean {
    return this.main.done() || this.#failure !== undefined;
  }

  async complete(): Promise<T> {
    const loop = this.#loop;
    const unwatch = watchForDeadlock(loop.root, this.#caller, () => this.#onDeadlock());
    try {
      await this.#runUntilDone([this.main]);
      if (!this.main.done()) {
        this.#failure ??= new InvalidStateError('The loop was stopped before main was done. Cancel main instead.');
      }
      await this.#cleanUp();
    } finally {
      unwatch();
      if (this.#failure === undefined) this.main.markSeen();
      loop.close();
    }
    if (this.#failure !== undefined) throw this.#failure;
    return this.main.result();
  }

  /** Ends the run early with `failure`, by cancelling everything. */
  fail(failure: Error): void {
    this.#failure ??= failure;
    if (this.#rescues++ < RESCUES) {
      this.#cancelAll();
      return;
    }
    this.#givenUp = true;
    this.#loop.stop();
  }

  #onDeadlock(): void {
    const when = this.main.done() ? 'main has ended, but these tasks cannot' : 'nothing can ever wake main';
    this.fail(this.#failure ?? new DeadlockError(`Deadlock: ${when}.\n${this.formatTasks()}`));
  }

  /** Clean-up may start new tasks and leave new finalizers, so this goes round until nothing is left. */
  async #cleanUp(): Promise<void> {
    const { root } = this.#loop;
    while (!this.#givenUp) {
      const tasks = tasksOf(root);
      if (tasks.length > 0 || !root.empty) {
        this.#cancelAll();
        await this.#runUntilDone(tasks, () => root.empty);
      } else if (root.finalizers.size > 0) {
        const finalizers = [...root.finalizers].map((fn) => this.#loop.createTask(fn, { name: 'finalizer' }));
        root.finalizers.clear();
        await this.#runUntilDone(finalizers);
      } else if (root.scheduler.ready.size > 0 && this.#lastTurns-- > 0) {
        await this.#runUntilDone([]);
      } else {
        return;
      }
    }
  }

  #cancelAll(): void {
    const { root } = this.#loop;
    const error = cancellation(root, 'The run is ending');
    for (const task of tasksOf(root)) if (!cancelledByStarter.has(task)) task.cancelWith(error);
    root.interruptMembers(error, false);
  }

  async #runUntilDone(tasks: Task<unknown>[], quiet: () => boolean = () => true): Promise<void> {
    const loop = this.#loop;
    let left = tasks.length;
    const check = (): void => {
      if (left === 0 && quiet()) loop.stop();
    };
    const watches = tasks.map(
      (task) =>
        new DoneWatcher(loop.root, task, () => {
          left--;
          check();
        }),
    );
    loop.root.onEmptied = check;
    check();
    await loop.runForever();
    loop.root.onEmptied = undefined;
    left = Infinity;
    for (const watch of watches) watch.stop();
  }
}
