// What the workers of a pool run. Each export is one task of tinypool, which serves jobs until it is told to rest.
import type { MessagePort } from 'node:worker_threads';
import { explainCloning, pack } from '../errors.js';
import { flushOutput } from '../flush.js';
import { type Job, perform } from '../job.js';
import { type Outcome, postCrash, postResult, unreadable } from '../outcome.js';
import { fromBytes, toBytes } from './process-bytes.js';

let port: MessagePort | undefined;
let endTask: (() => void) | undefined;
/** Tasks and the word to rest come by different ways, so the word may come first. */
let restsOwed = 0;

async function untilRest(): Promise<void> {
  if (restsOwed > 0) restsOwed--;
  else await new Promise<void>((resolve) => (endTask = resolve));
}

function rest(): void {
  if (endTask === undefined) restsOwed++;
  endTask?.();
  endTask = undefined;
}

function post(outcome: Outcome): void {
  port?.postMessage(outcome);
}

async function onJob(job: Job | null): Promise<void> {
  if (job === null) return rest();
  try {
    postResult(post, await perform(job).finally(flushOutput), job[1]);
  } catch (error) {
    post({ error: pack(error) });
  }
}

/** The port comes with the first task. */
export function serveThread(given: MessagePort | null): Promise<void> {
  if (given !== null) {
    port = given.on('message', onJob).on('messageerror', (error) => post(unreadable(error)));
    postCrash(port);
  }
  return untilRest();
}

function packBytes(error: unknown): Uint8Array {
  return toBytes({ error: pack(error, (value) => fromBytes(toBytes(value))) });
}

async function onBytes(bytes: unknown): Promise<void> {
  if (!(bytes instanceof Uint8Array)) return;
  if (bytes.length === 0) {
    process.off('message', onBytes);
    return rest();
  }
  const job = fromBytes(bytes) as Job;
  const reply = await perform(job)
    .finally(flushOutput)
    .then((value) => toBytes({ value }), packBytes)
    .catch((error) => packBytes(explainCloning(error, `the result of ${job[1]}`)));
  // It fails only if the parent is gone, and then this process ends by itself.
  process.send?.(reply, () => {});
}

/** The first job comes with the task, because a message that nobody listens for yet would be lost. */
export function serveProcess(first: Uint8Array): Promise<void> {
  process.on('message', onBytes);
  void onBytes(first);
  return untilRest();
}
