// What a pool needs of a worker, whether that is a thread or a process.
import type { RemoteOutcome } from '../messages/outcome.js';

/** Hears from the workers of a pool. */
export interface WorkerListener {
  onOutcome(worker: PoolWorker, outcome: RemoteOutcome): void;
  /** The worker has died. This may be called more than once, and also after `end`. */
  onLoss(worker: PoolWorker, error: unknown): void;
}

/** Runs one job at a time. */
export interface PoolWorker {
  /** Throws if `job` cannot be sent, and can then take another. */
  run(job: unknown): void;
  /** Says whether it is to keep Node alive, as it does at first. */
  keepAlive(keeps: boolean): void;
  /** Stops the worker wherever it is, and waits until it has gone. */
  end(): Promise<unknown>;
}

export function exitError(exitCode: number | null, signal: string | null = null): Error {
  const how = signal ? `was killed by ${signal}` : `exited with code ${exitCode}`;
  return Object.assign(new Error(`A worker of the pool ${how}. Later jobs get a new one.`), { exitCode, signal });
}
