// The entry point of a `Thread`.
import { type MessagePort, workerData } from 'node:worker_threads';
import { explainCloning, pack } from './errors.js';
import { type Job, perform } from './job.js';
import { seal } from './letter.js';

const { job, port } = workerData as { job: Job; port: MessagePort };

function report(result: unknown): void {
  try {
    port.postMessage(seal(result));
  } catch (error) {
    throw explainCloning(error, `the result of ${job[1]}`);
  }
}

/** A thread's output goes through its parent, and what is still on its way would end with it. */
async function exit(): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) {
    if (stream.writableLength > 0) await new Promise((resolve) => stream.write('', resolve));
  }
  process.exit();
}

perform(job)
  .then(report)
  .catch((error) => port.postMessage({ error: pack(error) }))
  .finally(exit);
