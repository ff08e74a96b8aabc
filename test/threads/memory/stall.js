// Stops this thread in the middle of a transaction, by reaching into the library.
// That takes the build with a file for each module, so its users import the queues from there too.

import { Gates } from '../../../build/compiled/threads/memory/gates.js';
import { Mutex } from '../../../build/compiled/threads/memory/mutex.js';
import { Arena } from '../../../build/compiled/threads/memory/ordered/arena.js';
import { Views } from '../../../build/compiled/threads/memory/views.js';

const STEPS = [
  [Arena.prototype, 'set'],
  [Arena.prototype, 'setFloat'],
  [Arena.prototype, 'commit'],
  [Views.prototype, 'reach'],
  [Views.prototype, 'read'],
  [Views.prototype, 'write'],
  [Gates.prototype, 'open'],
  [Mutex.prototype, 'release'],
];

/** Runs `work`, and calls `action` before the `step`th thing that it does under the lock. Says whether it got there. */
export function atStep(step, action, work) {
  const originals = STEPS.map(([owner, name]) => owner[name]);
  let left = step;
  for (const [index, [owner, name]] of STEPS.entries()) {
    owner[name] = function (...args) {
      if (left-- === 0) action();
      return originals[index].apply(this, args);
    };
  }
  try {
    work();
  } finally {
    for (const [index, [owner, name]] of STEPS.entries()) owner[name] = originals[index];
  }
  return left < 0;
}

/** Calls the queue's method, and at `step` sets `flag` and sleeps until it is set to 2. Sets it to 3 if it never stops. */
export function stall(queue, method, args, step, flag) {
  const pause = () => {
    Atomics.store(flag, 0, 1);
    Atomics.wait(flag, 0, 1);
  };
  if (!atStep(step, pause, () => queue[method](...args))) Atomics.store(flag, 0, 3);
}
