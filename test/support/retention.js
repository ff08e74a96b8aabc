import assert from 'node:assert/strict';
import { queryObjects } from 'node:v8';
import { afterPolls } from './until.js';

const CALLS = 100;
const ROUNDS = 5;

/**
 * Fails if each call of `work` leaves an object on the heap. Caches fill up and timers linger, so it is enough that one
 * round of calls adds fewer objects than it has calls. Nothing else may run in the process meanwhile.
 */
export async function assertRetainsNothing(work) {
  const counts = [];
  do {
    for (let call = 0; call < CALLS; call++) await work(counts.length * CALLS + call);
    await afterPolls();
    counts.push(queryObjects(Object, { format: 'count' }));
    if (counts.at(-1) - counts.at(-2) < CALLS / 2) return;
  } while (counts.length < ROUNDS);
  assert.fail(`After each ${CALLS} calls, the heap had this many objects: ${counts.join(', ')}`);
}
