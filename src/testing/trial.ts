import { CancelledError } from '../core/errors.js';
import { type EventLoop, newEventLoop } from '../core/loop/loop.js';
import type { Actor, Entry } from '../core/scheduler/scheduler.js';
import { Timer } from '../core/scheduler/timers.js';
import { DoneWatcher } from '../core/task/future.js';
import { TaskScope } from '../core/task/task.js';
import { Wait } from '../core/wait/wait.js';
import { formatTaskTree } from '../diagnostics/format-tree.js';
import { Runner } from '../tasks/runner.js';
import type { Plan } from './plan.js';
import { type Ready, ShuffledList } from './shuffled-list.js';
import { chooserFor } from './strategies.js';
import { VirtualClock } from './virtual-clock.js';

export interface Limits {
  maxSteps: number;
  /** The name of the task to cancel. */
  cancel: string | undefined;
}

/** A program that runs on after it was cancelled for its length is cancelled again this often, in steps. */
const GRACE_STEPS = 10_000;
const INJECTED = 'Cancelled by explore';

/** One run of a program under one plan. */
export class Trial {
  /** What ran, for people. */
  readonly steps: string[] = [];
  /** Who ran, by order of first appearance. Unlike default task names, that is the same in every replay. */
  readonly signature: number[] = [];
  failure: { cause: unknown } | undefined;
  /** How many chances there were to cancel the chosen task: two for each of its waits. */
  cancelPoints = 0;
  sawChosenTask = false;
  readonly #plan: Plan;
  readonly #limits: Limits;
  readonly #loop: EventLoop = newEventLoop({ clock: new VirtualClock() });
  readonly #list: ShuffledList;
  readonly #actors = new Map<unknown, number>();
  #runner: Runner<unknown> | undefined;

  constructor(plan: Plan, limits: Limits) {
    this.#plan = plan;
    this.#limits = limits;
    this.#list = new ShuffledList(chooserFor(plan), (ready) => this.#onStep(ready));
  }

  async run(main: () => unknown): Promise<this> {
    const loop = this.#loop;
    loop.setDebug(false);
    loop.root.scheduler.ready = this.#list;
    loop.root.scheduler.onWait = (actor) => this.#maybeCancel(actor, 'as it waits');
    loop.setExceptionHandler((_, report) => {
      this.failure ??= { cause: 'exception' in report ? report.exception : new Error(report.message) };
    });
    this.#runner = new Runner(loop, main);
    try {
      await this.#runner.complete();
    } catch (cause) {
      if (!(cause instanceof CancelledError && cause.cause === INJECTED)) this.failure = { cause };
    }
    return this;
  }

  #onStep({ entry, actor }: Ready): void {
    if (!this.#actors.has(actor)) this.#actors.set(actor, this.#actors.size);
    this.signature.push(this.#actors.get(actor) as number);
    if (entry instanceof Wait) this.#maybeCancel(entry.scope.owner, 'just before it resumes');
    else if (entry instanceof TaskScope && entry.name === this.#limits.cancel) this.sawChosenTask = true;
    // Once the run is being wound up, its steps no longer lead to anything.
    if (!this.#runner?.ending) this.#log(narrate(entry));

    const excess = this.#list.steps - this.#limits.maxSteps - 1;
    if (excess < 0 || excess % GRACE_STEPS !== 0) return;
    this.#list.choose = () => 0;
    this.#runner?.fail(
      new RangeError(
        `The program did not end within the limit of ${this.#limits.maxSteps} steps. ` +
          `If it is only long, raise maxSteps.\n${formatTaskTree(this.#loop)}`,
      ),
    );
  }

  #maybeCancel(actor: Actor, when: string): void {
    if (!(actor instanceof TaskScope) || actor.name !== this.#limits.cancel || this.#runner?.ending) return;
    if (++this.cancelPoints !== this.#plan.cancelAt) return;
    this.#log(`explore cancels ${actor.name} ${when}`);
    actor.task?.cancel(INJECTED);
  }

  #log(text: string | undefined): void {
    if (text !== undefined) this.steps.push(`${Math.round(this.#loop.time())} ms: ${text}`);
  }
}

function narrate(entry: Entry): string | undefined {
  if (entry instanceof TaskScope) return `${entry.name} starts`;
  if (entry instanceof Wait) {
    const { owner } = entry.scope;
    return `${owner instanceof TaskScope ? owner.name : owner.describe()} resumes from ${entry.source.describe(entry)}`;
  }
  if (entry instanceof Timer)
    return entry.target instanceof Wait ? undefined : `the timer of ${entry.describe()} fires`;
  return entry instanceof DoneWatcher ? undefined : `${entry.describe()} runs`;
}
