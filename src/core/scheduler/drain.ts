import { nextTick } from '../../util/real-timers.js';

// A drain is one run of the microtask queue until it is empty. A `process.nextTick` armed from inside a
// microtask fires exactly at its end, which is how the loop learns that a task awaits a foreign promise.

/** Already fulfilled: `RESOLVED.then(fn)` is the cheapest way to queue a microtask. */
export const RESOLVED: Promise<void> = Promise.resolve();

let serial = 1;
let armed = false;
let arming = false;
let watchers: (() => void)[] = [];

function arm(): void {
  arming = false;
  if (armed) return;
  armed = true;
  nextTick(drained);
}

function drained(): void {
  armed = false;
  serial++;
  if (watchers.length === 0) return;
  const due = watchers;
  watchers = [];
  for (const watcher of due) watcher();
}

/** Calls `watcher` when the present drain ends. Call it from a microtask. */
export function afterDrain(watcher: () => void): void {
  watchers.push(watcher);
  arm();
}

/** A positive number that stays the same until the present drain ends. */
export function currentDrain(): number {
  if (!armed && !arming) {
    arming = true;
    RESOLVED.then(arm);
  }
  return serial;
}
