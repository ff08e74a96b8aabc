// The entry point of a `Thread`.
import { type MessagePort, workerData } from 'node:worker_threads';
import { pack } from './errors.js';
import { type Job, perform } from './job.js';
import { postCrash, postResult } from './outcome.js';

const { job, port } = workerData as { job: Job; port: MessagePort };

/** A thread's output goes through its parent, and what is still on its way would end with it. */
async function exit(): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) {
    if (stream.writableLength > 0) await new Promise((resolve) => stream.write('', resolve));
  }
  process.exit();
}

postCrash(port);
perform(job)
  .then((result) => postResult((outcome) => port.postMessage(outcome), result, job[1]))
  .catch((error) => port.postMessage({ error: pack(error) }))
  .finally(exit);
