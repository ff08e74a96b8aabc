import { Tinypool } from 'tinypool';
import type { Outcome } from './outcome.js';

export type PoolOptions = NonNullable<ConstructorParameters<typeof Tinypool>[0]>;

/** What tinypool's thread and process have in common. */
export interface Emitter {
  readonly threadId: number;
  once(event: 'exit', listener: (code: number | null, signal?: string | null) => void): void;
}

/** Called if a worker dies by itself, perhaps more than once. */
export type OnLoss = (error: unknown) => void;

function ignore(): void {}

/**
 * One worker, as a tinypool of one. A larger tinypool would not say which worker has which job, and we must know:
 * it takes no notice of a thread that calls `process.exit`, and would leave that job pending for ever.
 */
export abstract class PoolWorker {
  protected readonly pool: Tinypool;
  protected readonly worker: Emitter;
  protected readonly exited: Promise<void>;
  #ended: Promise<void> | undefined;

  constructor(options: PoolOptions, onLoss: OnLoss) {
    // Under `node --watch`, a worker with this variable posts messages that tinypool takes for a crash.
    const { WATCH_REPORT_DEPENDENCIES: _, ...env } = process.env as Record<string, string>;
    const filename = new URL('./pool-main.js', import.meta.url).href;
    this.pool = new Tinypool({ ...options, env, filename, minThreads: 1, maxThreads: 1 });
    // A process's exit is an error to tinypool just before we hear of it, and only we have the exit code.
    this.pool.on('error', (error) => queueMicrotask(() => onLoss(error)));
    this.worker = this.pool.threads[0] as Emitter;
    this.exited = new Promise((resolve) => {
      this.worker.once('exit', (code, signal) => {
        resolve();
        if (this.#ended === undefined) onLoss(exitError(code, signal));
      });
    });
  }

  /** Whether it can take another job after `run` has rejected. */
  get intact(): boolean {
    return this.#ended === undefined && this.pool.threads[0] === this.worker;
  }

  /** Rejects only if the worker broke, or if `task` could not be sent. */
  abstract run(task: unknown): Promise<unknown>;

  /** Turns what `run` gave into the job's outcome. */
  abstract read(reply: unknown): Outcome;

  /** The outcome that it left as it died, if any. */
  lastWords(): Outcome | undefined {
    return undefined;
  }

  /** Stops the worker wherever it is. */
  end(): Promise<void> {
    if (this.#ended !== undefined) return this.#ended;
    // After a crash tinypool has already started another.
    const others = (this.pool.threads as Emitter[]).filter((worker) => worker !== this.worker);
    const exits = others.map((worker) => new Promise((resolve) => worker.once('exit', resolve)));
    this.pool.destroy().catch(ignore);
    this.#ended = Promise.all([this.exited, ...exits]).then(ignore);
    return this.#ended;
  }
}

function exitError(exitCode: number | null, signal: string | null | undefined): Error {
  const how = signal ? `was killed by ${signal}` : `exited with code ${exitCode}`;
  const message = `A worker of the pool ${how}. Later jobs get a new one.`;
  return Object.assign(new Error(message), { exitCode, signal: signal ?? null });
}
