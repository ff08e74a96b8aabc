// Carries the result or the error of a function back to the thread that asked.
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import type { Future } from '../../core/task/future.js';
import { type Envelope, unwrap, wrap } from './envelope.js';
import { explainCloning, type Packed, pack, unpack } from './errors.js';

/** How a function ended, on its way to another thread. */
export type RemoteOutcome = Envelope<unknown> | { error: Packed };

/** The error that ends a thread. */
export type Crash = { error: Packed; crashed: true };

/** Gives `future` an outcome that has just arrived, unless it is no longer wanted. */
export function deliver(outcome: RemoteOutcome, future: Future<unknown>): void {
  if (future.done()) return;
  if ('error' in outcome) future.settle('failed', unpack(outcome.error));
  else future.settle('fulfilled', unwrap(outcome));
}

/** Posts the result of the function `name`, or else the reason that it cannot be copied. */
export function postResult(post: (outcome: RemoteOutcome) => void, result: unknown, name: string): void {
  try {
    post(wrap(result));
  } catch (error) {
    post({ error: pack(explainCloning(error, `the result of ${name}`)) });
  }
}

/** Has an error that is about to end this thread posted first. Node's own report drops much of some errors. */
export function postCrash(port: MessagePort): void {
  process.on('uncaughtExceptionMonitor', (error) => {
    if (process.listenerCount('uncaughtException') === 0) port.postMessage({ error: pack(error), crashed: true });
  });
}

/** What waits at `port`. A worker has a larger stack than the main thread, and can send more than that can read. */
export function collect(port: MessagePort): RemoteOutcome | undefined {
  try {
    return receiveMessageOnPort(port)?.message;
  } catch (error) {
    return unreadable(error);
  }
}

export function unreadable(cause: unknown): RemoteOutcome {
  const message = 'Cannot read what another thread sent, which may be nested too deeply. Send it in a flatter form.';
  return { error: pack(new RangeError(message, { cause })) };
}
