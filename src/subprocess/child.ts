import type { ChildProcess } from 'node:child_process';
import { TimeoutError } from '../core/errors.js';
import { currentScope } from '../core/scope/context.js';
import { stop } from '../core/wait/wait.js';
import { notificationQueue, type WaitQueue } from '../core/wait/wait-queue.js';
import { deliver, killAsLastResort } from '../host/node/dependants.js';
import { signalNumbers } from '../signals/handlers.js';
import { ProcessGroup, statusOf } from './process-group.js';
import { leadsGroup, type SpawnOptions } from './spawn/options.js';

/** The longest pause between two looks at a group that is ending, in milliseconds. */
const LONGEST_PAUSE = 50;
const FIRST_REAL_TIME_SIGNAL = 32;

/** What a {@link RunningChild} tells its owner, each once and in this order. */
export interface ChildEvents {
  /** It has exited and been reaped. */
  onExit(): void;
  /** Nothing is left of its process group either. */
  onGone(): void;
}

/** A running process and its group, without their pipes. */
export class RunningChild {
  readonly pid: number;
  returncode: number | null = null;
  readonly #process: ChildProcess;
  readonly #group: ProcessGroup | undefined;
  readonly #killTimeout: number;
  readonly #exit: WaitQueue;
  readonly #spare: () => void;
  #fatalSignal = 0;

  constructor(spawned: ChildProcess, options: SpawnOptions, events: ChildEvents) {
    this.pid = spawned.pid as number;
    this.#process = spawned;
    this.#group = leadsGroup(options) ? new ProcessGroup(this.pid) : undefined;
    this.#killTimeout = options.killTimeout ?? 5000;
    this.#exit = notificationQueue(`the exit of process ${this.pid}`, true);
    this.#spare = killAsLastResort(this.#group === undefined ? this.pid : -this.pid);
    const onGone = (): void => {
      this.#spare();
      events.onGone();
    };
    spawned.once('exit', (code, signal) => {
      this.returncode = signal === null ? code || 0 - this.#fatalSignal : -signalNumbers()[signal];
      events.onExit();
      this.#exit.wakeAll();
      if (this.#group === undefined) onGone();
      else this.#group.outliveLeader(onGone);
    });
  }

  /**
   * Node reports death by a real-time signal as an exit with 0. Linux tells the truth until the child is reaped, and
   * its last output or the end of it comes just before that. Call this then.
   */
  noteFatalSignal(): void {
    if (this.returncode !== null) return;
    const signal = (statusOf(this.pid)?.waitStatus ?? 0) & 0x7f;
    if (signal >= FIRST_REAL_TIME_SIGNAL) this.#fatalSignal = signal;
  }

  async wait(): Promise<number> {
    const scope = currentScope();
    if (scope.mustStop()) await stop(scope);
    if (this.returncode === null) await this.#exit.wait(scope);
    return this.returncode as number;
  }

  /** Signals the child, and its group if it has one. Node throws the system's error, if there is one. */
  signal(signal: NodeJS.Signals): void {
    if (this.returncode === null && !this.#group?.signal(signal)) this.#process.kill(signal);
  }

  /** Signals whatever is left, as far as the system allows. */
  signalRemains(signal: NodeJS.Signals): void {
    if (this.#group !== undefined) this.#group.signal(signal);
    else if (this.returncode === null) deliver(this.pid, signal);
  }

  /** Asks all to end, and forces those who do not. Call it where it cannot be cancelled. */
  async end(): Promise<void> {
    this.signalRemains('SIGTERM');
    // A stopped process would not see that signal.
    if (process.platform !== 'win32') this.signalRemains('SIGCONT');
    await this.#ended(this.#killTimeout);
    // Even if all seems over: a search for the group's members can miss one that is being forked.
    this.signalRemains('SIGKILL');
    await this.#ended(Infinity);
    this.#group?.forget();
    this.#spare();
  }

  /** Waits at most `ms` milliseconds until nothing runs any more. */
  async #ended(ms: number): Promise<void> {
    const scope = currentScope();
    const { clock } = scope.scheduler;
    const deadline = clock.now() + ms;
    if (this.returncode === null) await this.#exit.wait(scope, undefined, ms).catch(ignoreTimeout);
    // No event tells of the end of a process that is not our child.
    for (let pause = 1; clock.now() < deadline && this.#group?.running(); pause = Math.min(2 * pause, LONGEST_PAUSE)) {
      await this.#exit.wait(scope, undefined, Math.min(pause, deadline - clock.now())).catch(ignoreTimeout);
    }
  }
}

function ignoreTimeout(error: unknown): void {
  if (!(error instanceof TimeoutError)) throw error;
}
