// What a pool needs of a worker, whether that is a thread or a process.
import { show } from '../../util/check.js';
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

/** Gives the error that ended a worker the code by which it differs from an error that a job threw. */
export function deathError(cause: unknown): Error {
  const code = 'ASYNCIO_WORKER_DIED';
  if (cause instanceof Error && !('code' in cause)) return Object.assign(cause, { code });
  return Object.assign(new Error(`A worker of the pool died: ${messageOf(cause)}`, { cause }), { code });
}

export function initializerError(cause: unknown): Error {
  const error = new Error(`The initializer of a pool's worker failed: ${messageOf(cause)}`, { cause });
  return Object.assign(error, { code: 'ASYNCIO_WORKER_INITIALIZER_FAILED' });
}

function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : show(error);
}
