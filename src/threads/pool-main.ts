// What the workers of a pool run.
import type { Buffer } from 'node:buffer';
import { setImmediate } from 'node:timers/promises';
import { explainCloning, pack } from './errors.js';
import { type Job, perform } from './job.js';
import { seal } from './letter.js';
import type { Outcome } from './outcome.js';
import { fromBytes, toBytes } from './process-bytes.js';

/** Between jobs tinypool blocks the thread, so its event loop, which runs finalizers, would never get a turn. */
const JOBS_PER_TURN = 256;
let jobs = 0;

// A result that cannot be cloned is an uncaught error in tinypool. Node 20 would pass it on as an empty object,
// and a handler of the user's would leave the job pending. Checking each result first would copy it twice.
process.on('uncaughtExceptionMonitor', (error) => {
  if (!(error instanceof DOMException) || error.name !== 'DataCloneError') return;
  throw Object.assign(new Error(error.message), { name: error.name });
});

export async function inThread(job: Job): Promise<Outcome> {
  if (++jobs % JOBS_PER_TURN === 0) await setImmediate();
  try {
    return seal(await perform(job));
  } catch (error) {
    return { error: pack(error) };
  }
}

export async function inProcess(bytes: Uint8Array): Promise<Buffer> {
  const job = fromBytes(bytes) as Job;
  const fail = (error: unknown): Buffer => toBytes({ error: pack(error, (value) => fromBytes(toBytes(value))) });
  return perform(job)
    .then((value) => toBytes({ value }), fail)
    .catch((error) => fail(explainCloning(error, `the result of ${job[1]}`)));
}
