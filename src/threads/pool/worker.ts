import { setTimeout } from 'node:timers';
import { Tinypool } from 'tinypool';
import { ignore } from '../../transports/node.js';
import type { Outcome } from '../outcome.js';

export type PoolOptions = NonNullable<ConstructorParameters<typeof Tinypool>[0]>;

/** What tinypool's thread and process have in common. */
interface Emitter {
  once(event: 'exit', listener: (code: number | null, signal?: string | null) => void): void;
}

/** Who hears from a worker. */
export interface Employer {
  onOutcome(worker: PoolWorker, outcome: Outcome): void;
  /** The worker has died by itself. This may be called more than once. */
  onLoss(worker: PoolWorker, error: unknown): void;
}

/** How long a task of tinypool waits for another job, in milliseconds. Until then it keeps Node alive. */
const LINGER = 10;

/**
 * One worker, as a tinypool of one. A larger tinypool would not say which worker has which job, and we must know:
 * it takes no notice of a thread that calls `process.exit`, and would leave that job pending for ever.
 *
 * One of its tasks serves a whole run of jobs. That saves a third of the cost of an empty job, since tinypool reads
 * the memory usage after each task. And a value that fails to be cloned is then ours to report, not an uncaught error.
 */
export abstract class PoolWorker {
  protected readonly worker: Emitter;
  protected readonly exited: Promise<void>;
  readonly #pool: Tinypool;
  readonly #employer: Employer;
  readonly #linger = setTimeout(() => this.#restIfIdle(), LINGER).unref();
  #state: 'resting' | 'busy' | 'lingering' = 'resting';
  #ended = false;

  constructor(options: PoolOptions, employer: Employer) {
    // Under `node --watch`, a worker with this variable posts messages that tinypool takes for a crash.
    const { WATCH_REPORT_DEPENDENCIES: _, ...env } = process.env as Record<string, string>;
    const filename = new URL('./main.js', import.meta.url).href;
    this.#employer = employer;
    this.#pool = new Tinypool({ ...options, env, filename, minThreads: 1, maxThreads: 1, useAtomics: false });
    // From now on it is to start no worker, as it would after a crash even when destroyed, and to retire none.
    Object.assign(this.#pool.options, { minThreads: 0, idleTimeout: 2 ** 31 - 1 });
    // A process's exit is an error to tinypool just before we hear of it, and only we have the exit code.
    this.#pool.on('error', (error) => queueMicrotask(() => this.lose(error)));
    // `destroy` waits with `events.once`, which throws for want of this method if the worker fails meanwhile.
    this.worker = Object.assign(this.#pool.threads[0] as Emitter, { removeListener: ignore });
    this.exited = new Promise((resolve) => {
      this.worker.once('exit', (code, signal) => {
        resolve();
        this.lose(exitError(code, signal));
      });
    });
  }

  /** Throws if `job` cannot be sent, and can then take another. */
  run(job: unknown): void {
    this.send(job, this.#state === 'resting');
    this.#state = 'busy';
  }

  /** Stops the worker wherever it is. */
  end(): Promise<void> {
    if (!this.#ended) this.#pool.destroy().catch(ignore);
    this.#ended = true;
    return this.exited;
  }

  /** Sends a job. If it is the `first` of a run, this must also call {@link serve}. */
  protected abstract send(job: unknown, first: boolean): void;

  /** Tells the worker to end its task. */
  protected abstract rest(): void;

  protected serve(...task: Parameters<Tinypool['run']>): void {
    this.#pool.run(...task).catch((error) => this.lose(error));
  }

  protected finish(outcome: Outcome): void {
    if (this.#ended) return;
    this.#state = 'lingering';
    this.#employer.onOutcome(this, outcome);
    if (this.#state === 'lingering') this.#linger.refresh();
  }

  protected lose(error: unknown): void {
    if (!this.#ended) this.#employer.onLoss(this, error);
  }

  #restIfIdle(): void {
    if (this.#state !== 'lingering' || this.#ended) return;
    this.#state = 'resting';
    this.rest();
  }
}

function exitError(exitCode: number | null, signal: string | null | undefined): Error {
  const how = signal ? `was killed by ${signal}` : `exited with code ${exitCode}`;
  const message = `A worker of the pool ${how}. Later jobs get a new one.`;
  return Object.assign(new Error(message), { exitCode, signal: signal ?? null });
}
