import assert from 'node:assert/strict';
import { queryObjects } from 'node:v8';
import { afterPolls } from './until.js';

const CALLS = 100;
const ROUNDS = 12;

export const countObjects = () => queryObjects(Object, { format: 'count' });

/**
 * Fails if each call of `work` leaves an object on the heap. Caches fill up and timers linger, so it is enough that the
 * count holds steady for two rounds of calls in a row. A fall proves nothing, and nor does one steady round: what is
 * freed meanwhile, such as an idle connection, can hide what is kept. Nothing else may run in the process.
 * `beforeCount` is for work whose garbage takes more than a few turns to become unreachable.
 */
export async function assertRetainsNothing(work, beforeCount) {
  const counts = [];
  let steadyRounds = 0;
  do {
    for (let call = 0; call < CALLS; call++) await work(counts.length * CALLS + call);
    await beforeCount?.();
    await afterPolls();
    counts.push(countObjects());
    steadyRounds = Math.abs(counts.at(-1) - counts.at(-2)) < CALLS / 2 ? steadyRounds + 1 : 0;
    if (steadyRounds === 2) return;
  } while (counts.length < ROUNDS);
  assert.fail(`After each ${CALLS} calls, the heap had this many objects: ${counts.join(', ')}`);
}
