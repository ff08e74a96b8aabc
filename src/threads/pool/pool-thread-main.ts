// The entry point of a pool's thread.
import { type MessagePort, workerData } from 'node:worker_threads';
import { pack } from '../messages/errors.js';
import { flushOutput } from '../messages/flush.js';
import { type Job, perform } from '../messages/job.js';
import { postCrash, postResult, type RemoteOutcome, unreadable } from '../messages/outcome.js';

const { port } = workerData as { port: MessagePort };
const post = (outcome: RemoteOutcome): void => port.postMessage(outcome);

postCrash(port);
port.on('messageerror', (error) => post(unreadable(error)));
port.on('message', async (job: Job) => {
  try {
    postResult(post, await perform(job).finally(flushOutput), job[1]);
  } catch (error) {
    post({ error: pack(error) });
  }
});
