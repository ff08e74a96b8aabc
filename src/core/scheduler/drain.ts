// A drain is one run of the microtask queue until it is empty. When a drain ends, every promise that could settle
// without I/O or a timer has done so. That is how the loop learns that a task now awaits a foreign promise.
import { afterMicrotasks, currentRequest } from '../../host/index.js';
import { share } from '../../util/share.js';

/** Already fulfilled: `RESOLVED.then(fn)` is the cheapest way to queue a microtask. */
export const RESOLVED: Promise<void> = /* @__PURE__ */ Promise.resolve();

const drain = /* @__PURE__ */ share('drain', () => ({
  serial: 1,
  armed: false,
  /** The request that armed it, on a host where that may end before the drain is seen to. */
  armedBy: undefined as unknown,
  arming: false,
  watchers: [] as (() => void)[],
}));

function isArmed(): boolean {
  return drain.armed && (currentRequest === undefined || drain.armedBy === currentRequest());
}

function arm(): void {
  drain.arming = false;
  if (isArmed()) return;
  drain.armed = true;
  drain.armedBy = currentRequest?.();
  afterMicrotasks(drained);
}

function drained(): void {
  drain.armed = false;
  drain.serial++;
  if (drain.watchers.length === 0) return;
  const due = drain.watchers;
  drain.watchers = [];
  for (const watcher of due) watcher();
}

/** Calls `watcher` when the present drain ends. Call it from a microtask. */
export function afterDrain(watcher: () => void): void {
  drain.watchers.push(watcher);
  arm();
}

/** A positive number that stays the same until the present drain ends. */
export function currentDrain(): number {
  if (!drain.arming && !isArmed()) {
    drain.arming = true;
    RESOLVED.then(arm);
  }
  return drain.serial;
}
