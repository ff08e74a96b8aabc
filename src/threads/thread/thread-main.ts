// The entry point of a `Thread`.
import { type MessagePort, workerData } from 'node:worker_threads';
import { pack } from '../messages/errors.js';
import { flushOutput } from '../messages/flush.js';
import { type Job, perform } from '../messages/job.js';
import { postCrash, postResult } from '../messages/outcome.js';

const { job, port } = workerData as { job: Job; port: MessagePort };

postCrash(port);
perform(job)
  .then((result) => postResult((outcome) => port.postMessage(outcome), result, job[1]))
  .catch((error) => port.postMessage({ error: pack(error) }))
  .then(flushOutput)
  .finally(() => process.exit());
