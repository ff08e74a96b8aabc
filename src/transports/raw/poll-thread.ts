// The thread that sleeps in poll(2). It answers each list of descriptors, once, with those that are ready.
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { errnoOf, libc, systemError } from './libc.js';
import { ASKED, IDLE, POLLING, PollList } from './poll-list.js';

/**
 * Node cannot stop a thread that is inside a C call, and waits for it. The poller interrupts the call when its own
 * thread exits, but hears nothing of `worker.terminate()`. This bounds that wait, in milliseconds.
 */
const LONGEST_CALL = 1000;

const state = workerData as Int32Array;
const port = parentPort as MessagePort;

function pollUntilReady(list: PollList): void {
  for (let count = 0; count <= 0; ) {
    count = list.poll(LONGEST_CALL);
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
