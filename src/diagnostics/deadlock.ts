// Notices that a run can never go on: on any clock when Node runs out of work, and on a virtual one at once.

import { REAL_CLOCK } from '../core/scheduler/clock.js';
import { RESOLVED } from '../core/scheduler/drain.js';
import { enteredScope } from '../core/scope/context.js';
import type { RootScope } from '../core/scope/root.js';
import { hurryThrottled } from '../core/wait/throttle.js';
import { activeResources, nextTurn, onHiddenJob, onIdle, realTime } from '../host/index.js';
import { Alarm } from '../util/alarm.js';

/** How often a stalled virtual loop looks again while something else might still wake it, in milliseconds. */
const RECHECK = 20;

/** Node does not say whether a zlib or crypto job is pending. A run that has started one gets this long to hear of it. */
const HIDDEN_JOB_GRACE = 5000;

const watched = new Map<RootScope, () => void>();
let stopWatchingIdle: (() => void) | undefined;

function onProcessIdle(): void {
  // The newest run may be what an older one waits for. Node comes back here if its end wakes nobody.
  [...watched.values()].at(-1)?.();
  nextTurn(() => {});
}

/** How many timers, sockets and requests of each kind keep Node alive. */
function countResources(): Map<string, number> {
  const counts = new Map<string, number>();
  for (const kind of activeResources()) counts.set(kind, (counts.get(kind) ?? 0) + 1);
  return counts;
}

/**
 * Calls `onStuck` whenever the loop of `root` is stuck for good, and returns the undo.
 * @param caller the loop that waits for this one, and so cannot be what wakes it
 */
export function watchForDeadlock(root: RootScope, caller: RootScope, onStuck: () => void): () => void {
  // The loop may be waiting for work that has only been slowed down.
  const onDeadlock = (): void => {
    if (!hurryThrottled()) onStuck();
  };
  if (watched.size === 0) stopWatchingIdle = onIdle(onProcessIdle);
  watched.set(root, onDeadlock);
  const stopWatchingStalls = root.scheduler.clock === REAL_CLOCK ? undefined : watchStalls(root, caller, onDeadlock);
  return () => {
    stopWatchingStalls?.();
    watched.delete(root);
    if (watched.size === 0) stopWatchingIdle?.();
  };
}

/**
 * A task that waits on an `Event` looks stuck even if a Node timer or socket is about to set it. So a stall counts
 * only while Node has no more of those than when the run began, and no other run is at work.
 */
function watchStalls(root: RootScope, caller: RootScope, onDeadlock: () => void): () => void {
  const { scheduler } = root;
  const recheck = new Alarm(() => scheduler.noteActivity(), { keepsAlive: false });
  let before = new Map<string, number>();
  let suspected = false;
  let hopeUntil = 0;
  const unhook = onHiddenJob(() => {
    if (enteredScope()?.scheduler === scheduler) hopeUntil = realTime() + HIDDEN_JOB_GRACE;
  });
  RESOLVED.then(() => {
    // A request soon ends, so one that is pending now must not excuse a later one.
    before = new Map([...countResources()].filter(([kind]) => !kind.includes('Req')));
  });
  scheduler.onStall = () => {
    const others = [...watched.keys()].filter((other) => other !== root && other !== caller);
    const hope =
      realTime() < hopeUntil ||
      others.some((other) => other.scheduler.active || other.scheduler.externalWaits.any) ||
      [...countResources()].some(([kind, count]) => count > (before.get(kind) ?? 0));
    // One more turn of libuv lets an immediate that is already queued have its say.
    suspected = !hope && !suspected;
    if (hope) recheck.ringWithin(RECHECK);
    else if (suspected) scheduler.noteActivity();
    else onDeadlock();
  };
  return () => {
    scheduler.onStall = undefined;
    recheck.clear();
    unhook();
  };
}
