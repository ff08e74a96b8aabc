// The entry point of a pool's process.

import { Worker } from 'node:worker_threads';
import { workerFile } from '../../host/node/worker-file.js';
import { ignore } from '../../transports/base/node.js';
import { explainCloning, pack } from '../messages/errors.js';
import { flushOutput } from '../messages/flush.js';
import { type Job, perform } from '../messages/job.js';
import { fromMessage, isMessage, type ProcessMessage, toMessage } from './process-message.js';

function failure(error: unknown): ProcessMessage {
  return toMessage({ error: pack(error, (value) => fromMessage(toMessage(value))) });
}

async function answer(message: ProcessMessage): Promise<ProcessMessage> {
  const job = fromMessage(message) as Job;
  const value = await perform(job).finally(flushOutput);
  try {
    return toMessage({ value });
  } catch (error) {
    throw explainCloning(error, `the result of ${job[1]}`);
  }
}

// The watchdog takes no flags and no NODE_OPTIONS, so that it loads none of the user's code.
new Worker(workerFile('./watchdog-main.js', import.meta.url), { execArgv: [], env: {} }).unref();

process.on('message', async (message) => {
  // Sending fails only if the owner is gone.
  if (isMessage(message)) process.send?.(await answer(message).catch(failure), ignore);
});
