import { Tinypool } from 'tinypool';
import { type Dependant, dependants } from '../tasks/interrupts.js';
import { processFlags, threadFlags } from './flags.js';

export type Runtime = 'worker_threads' | 'child_process';

interface Emitter {
  readonly threadId: number;
  once(event: 'exit', listener: (code: number | null, signal?: string | null) => void): void;
}

const processes = new Set<PoolWorker>();

function killProcesses(): void {
  for (const worker of processes) worker.kill();
}

function ignore(): void {}

/**
 * One worker, as a tinypool of one. A larger tinypool would not say which worker has which job, and we must know:
 * it takes no notice of a thread that calls `process.exit`, and would leave that job pending for ever.
 */
export class PoolWorker implements Dependant {
  readonly #pool: Tinypool;
  readonly #worker: Emitter;
  readonly #exited: Promise<void>;
  #ended: Promise<void> | undefined;

  /** @param onLoss is called if the worker dies by itself, perhaps more than once */
  constructor(runtime: Runtime, onLoss: (error: unknown) => void) {
    const isProcess = runtime === 'child_process';
    const env = process.env as Record<string, string>;
    this.#pool = new Tinypool({
      runtime,
      filename: new URL('./pool-main.js', import.meta.url).href,
      minThreads: 1,
      maxThreads: 1,
      ...(isProcess
        ? { name: 'inProcess', serialization: 'advanced', execArgv: processFlags(), env }
        : { name: 'inThread', ...threadFlags() }),
    });
    // A process's exit is an error to tinypool just before we hear of it, and only we have the exit code.
    this.#pool.on('error', (error) => queueMicrotask(() => onLoss(error)));
    this.#worker = this.#pool.threads[0] as Emitter;
    this.#exited = new Promise((resolve) => {
      this.#worker.once('exit', (code, signal) => {
        this.#disown();
        resolve();
        if (this.#ended === undefined) onLoss(exitError(isProcess ? 'process' : 'thread', code, signal));
      });
    });
    if (isProcess) this.#own();
  }

  /** Rejects only if the worker broke, or if `task` could not be sent. */
  run(task: unknown): Promise<unknown> {
    return this.#pool.run(task);
  }

  /** Stops the worker wherever it is. */
  end(): Promise<void> {
    if (this.#ended !== undefined) return this.#ended;
    // After a crash tinypool has already started another.
    const others = (this.#pool.threads as Emitter[]).filter((worker) => worker !== this.#worker);
    const exits = others.map((worker) => new Promise((resolve) => worker.once('exit', resolve)));
    this.#pool.destroy().catch(ignore);
    this.#ended = Promise.all([this.#exited, ...exits]).then(ignore);
    return this.#ended;
  }

  kill(): void {
    try {
      process.kill(this.#worker.threadId, 'SIGKILL');
    } catch {
      // It never started.
    }
  }

  /** A process in a long loop would not notice that its parent is gone. */
  #own(): void {
    if (processes.size === 0) process.on('exit', killProcesses);
    processes.add(this);
    dependants.add(this);
  }

  #disown(): void {
    dependants.delete(this);
    if (processes.delete(this) && processes.size === 0) process.off('exit', killProcesses);
  }
}

function exitError(kind: string, exitCode: number | null, signal: string | null | undefined): Error {
  const how = signal ? `was killed by ${signal}` : `exited with code ${exitCode}`;
  const message = `A ${kind} of the pool ${how} before its job returned. Later jobs get a new one.`;
  return Object.assign(new Error(message), { exitCode, signal: signal ?? null });
}
