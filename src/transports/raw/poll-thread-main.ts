// The thread that sleeps in poll(2). It answers each list of descriptors, once, with those that are ready.
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { errnoOf, libc, systemError } from './libc.js';
import { ASKED, IDLE, POLLING, PollList } from './poll-list.js';

const { state, terminable } = workerData as { state: Int32Array; terminable: boolean };
const port = parentPort as MessagePort;

/**
 * How long one call may last, in milliseconds. Only a new call sees that a descriptor was closed under it. Node also
 * waits for a thread that is inside a C call, and `worker.terminate()` gives the poller no chance to interrupt it.
 * Where that cannot happen, a long list is renewed less often, so that being idle costs as little as with a short one.
 */
function longestCall(list: PollList): number {
  return terminable ? 1000 : Math.max(1000, 10 * list.size);
}

function pollUntilReady(list: PollList): void {
  for (let count = 0; count <= 0; ) {
    count = list.poll(longestCall(list));
    if (count < 0 && libc().errno() !== errnoOf('EINTR')) throw systemError('poll', 'on the watched descriptors');
  }
}

libc();
port.on('message', (words: Int32Array<ArrayBuffer>) => {
  const list = new PollList(words);
  try {
    if (Atomics.compareExchange(state, 0, ASKED, POLLING) === ASKED) pollUntilReady(list);
  } finally {
    Atomics.store(state, 0, IDLE);
    Atomics.notify(state, 0);
  }
  port.postMessage(list.ready());
});
