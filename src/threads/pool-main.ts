// What the workers of a pool run.
import type { Buffer } from 'node:buffer';
import { setImmediate } from 'node:timers/promises';
import type { MessagePort } from 'node:worker_threads';
import { explainCloning, pack } from './errors.js';
import { type Job, perform } from './job.js';
import { isPlain } from './letter.js';
import { type Outcome, postCrash, postResult } from './outcome.js';
import { fromBytes, toBytes } from './process-bytes.js';
import { hasOpenSenders } from './threadsafe-protocol.js';

/** Between jobs tinypool blocks the thread, so its event loop, which runs finalizers, would never get a turn. */
const JOBS_PER_TURN = 256;
let jobs = 0;
/** For what might fail to be cloned: to tinypool, that is an uncaught error here, or silence at the other end. */
let sidePort: MessagePort;

/** Gives `null` if the outcome is at the side port, which comes with the first job. */
export async function inThread(task: Job | { job: Job; port: MessagePort }): Promise<Outcome | null> {
  const job = Array.isArray(task) ? task : task.job;
  if (!Array.isArray(task)) {
    sidePort = task.port;
    postCrash(sidePort);
  }
  try {
    const value = await perform(job);
    if (isPlain(value)) return { value };
    postResult((outcome) => sidePort.postMessage(outcome), value, job[1]);
  } catch (error) {
    sidePort.postMessage({ error: pack(error) });
  } finally {
    // A channel is gone only after the turn in which it was closed.
    if (++jobs % JOBS_PER_TURN === 0 || hasOpenSenders()) await setImmediate().then(setImmediate);
  }
  return null;
}

export async function inProcess(bytes: Uint8Array): Promise<Buffer> {
  const job = fromBytes(bytes) as Job;
  const fail = (error: unknown): Buffer => toBytes({ error: pack(error, (value) => fromBytes(toBytes(value))) });
  return perform(job)
    .then((value) => toBytes({ value }), fail)
    .catch((error) => fail(explainCloning(error, `the result of ${job[1]}`)));
}
