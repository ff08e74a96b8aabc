import { CancelledError } from '../../core/errors.js';
import { type EventLoop, newEventLoop } from '../../core/loop/loop.js';
import type { Actor, Entry } from '../../core/scheduler/scheduler.js';
import { Timer } from '../../core/scheduler/timers.js';
import type { Scope } from '../../core/scope/scope.js';
import { DoneWatcher } from '../../core/task/future.js';
import { TaskScope } from '../../core/task/task.js';
import { Wait } from '../../core/wait/wait.js';
import { formatTaskTree } from '../../diagnostics/format-tree.js';
import { Runner } from '../../tasks/run/runner.js';
import { show } from '../../util/check.js';
import { VirtualClock } from '../clock/virtual-clock.js';
import { Interleaving } from './interleave.js';
import type { Plan } from './plan.js';
import { type Ready, ShuffledList } from './shuffled-list.js';
import { chooserFor } from './strategies.js';

/** What a trial runs as its main task. */
export type Program = (trial: Trial) => unknown;

/** What all the trials of one search share. */
export interface TrialSettings {
  /** The public function, for messages. */
  action: 'explore' | 'simulate';
  globals: boolean;
  maxSteps: number;
  /** The name of the task to cancel. */
  cancel: string | undefined;
  /** Where to write the trace of a run that fails. */
  trace: string | URL | undefined;
}

/** A program that runs on after it was cancelled for its length is cancelled again this often, in steps. */
const GRACE_STEPS = 10_000;
/** Every run starts on the same date, so that a replay reads the same times. */
const EPOCH = Date.UTC(2030, 0, 1);
/** Far longer than a job of the thread pool takes. A simulation waits for nothing else. */
const SIMULATED_PATIENCE = 5000;
/** The loop gives Node a turn after this many readings of its stopwatch. */
const READINGS_PER_SLICE = 256;
const INJECTED = 'Cancelled by explore';

/** One run of a program under one plan. */
export class Trial {
  /** What ran, for people. */
  readonly steps: string[] = [];
  /** In a simulation, what crossed the network and what was done to it. */
  readonly messages: string[] = [];
  /** Who ran, by order of first appearance. Unlike default task names, that is the same in every replay. */
  readonly signature: number[] = [];
  failure: { cause: unknown } | undefined;
  /** How many chances there were to cancel the chosen task: two for each of its waits. */
  cancelPoints = 0;
  sawChosenTask = false;
  readonly plan: Plan;
  readonly loop: EventLoop;
  readonly list: ShuffledList;
  /** The tasks of the program, for a failure that shows where each is stuck. */
  formatTasks: () => string = () => formatTaskTree(this.loop);
  /** Called once the loop has closed. */
  onClose: (() => void) | undefined;
  /** Called before each step. */
  onStep: ((ready: Ready) => void) | undefined;
  readonly #settings: TrialSettings;
  readonly #actors = new Map<unknown, number>();
  #runner: Runner<unknown> | undefined;
  #actorsSeen = 0;
  #aborted = false;

  constructor(plan: Plan, settings: TrialSettings) {
    this.plan = plan;
    this.#settings = settings;
    const { action, globals } = settings;
    const simulation = action === 'simulate' && { simulated: true, patience: SIMULATED_PATIENCE };
    this.loop = newEventLoop({ clock: new VirtualClock({ globals, ...(globals && { epoch: EPOCH }), ...simulation }) });
    this.list = new ShuffledList(chooserFor(plan), (ready) => this.#onStep(ready));
  }

  async run(program: Program): Promise<this> {
    const loop = this.loop;
    let readings = 0;
    loop.setDebug(false);
    loop.root.scheduler.stopwatch = () => readings++ / READINGS_PER_SLICE;
    loop.root.scheduler.ready = this.list;
    loop.root.scheduler.onWait = (actor) => this.#maybeCancel(actor, 'as it waits');
    loop.setExceptionHandler((_, report) => {
      this.failure ??= { cause: 'exception' in report ? report.exception : new Error(report.message) };
    });
    this.#runner = new Runner(loop, () => program(this));
    this.#runner.formatTasks = () => this.formatTasks();
    try {
      await this.#runner.complete();
    } catch (cause) {
      if (!(cause instanceof CancelledError && cause.cause === INJECTED)) this.failure = { cause };
    }
    this.onClose?.();
    return this;
  }

  /** Ends the run with `error`, whatever the program would make of it. */
  fail(error: unknown): void {
    if (this.#aborted || this.loop.isClosed()) return;
    this.#aborted = true;
    this.#runner?.fail(error instanceof Error ? error : new Error(`${show(error)} was thrown`));
  }

  /** Adds to the `messages`. */
  note(text: string): void {
    if (!this.#runner?.ending) this.messages.push(this.#stamp(text));
  }

  #onStep(ready: Ready): void {
    const { entry, actor } = ready;
    this.onStep?.(ready);
    this.signature.push(this.#numberOf(actor));
    if (entry instanceof Wait) this.#maybeCancel(entry.scope.owner, 'just before it resumes');
    else if (entry instanceof TaskScope && entry.name === this.#settings.cancel) this.sawChosenTask = true;
    // Once the run is being wound up, its steps no longer lead to anything.
    if (!this.#runner?.ending) this.#log(narrate(entry));

    const excess = this.list.steps - this.#settings.maxSteps - 1;
    if (excess < 0 || excess % GRACE_STEPS !== 0) return;
    this.list.choose = () => 0;
    this.#runner?.fail(
      new RangeError(
        `The program did not end within the limit of ${this.#settings.maxSteps} steps. ` +
          `If it is only long, raise maxSteps.\n${this.formatTasks()}`,
      ),
    );
  }

  #numberOf(actor: unknown): number {
    const number = this.#actors.get(actor) ?? this.#actorsSeen++;
    // A timer runs once, and a long simulation has too many to keep.
    if (!(actor instanceof Timer)) this.#actors.set(actor, number);
    return number;
  }

  #maybeCancel(actor: Actor, when: string): void {
    if (!(actor instanceof TaskScope) || actor.name !== this.#settings.cancel || this.#runner?.ending) return;
    if (++this.cancelPoints !== this.plan.cancelAt) return;
    this.#log(`${this.#settings.action} cancels ${actor.name} ${when}`);
    actor.task?.cancel(INJECTED);
  }

  #log(text: string | undefined): void {
    if (text !== undefined) this.steps.push(this.#stamp(text));
  }

  #stamp(text: string): string {
    return `${Math.round(this.loop.time())} ms: ${text}`;
  }
}

function nameOf({ owner }: Scope): string {
  return owner instanceof TaskScope ? owner.name : owner.describe();
}

function narrate(entry: Entry): string | undefined {
  if (entry instanceof TaskScope) return `${entry.name} starts`;
  if (entry instanceof Wait) return `${nameOf(entry.scope)} resumes from ${entry.source.describe(entry)}`;
  if (entry instanceof Interleaving) return `${nameOf(entry.scope)} ${entry.describe()}`;
  if (entry instanceof Timer) {
    const { target } = entry;
    if (target === undefined || target instanceof Wait) return undefined;
    return 'narration' in target ? `${target.narration}` : `the timer of ${entry.describe()} fires`;
  }
  return entry instanceof DoneWatcher ? undefined : `${entry.describe()} runs`;
}
