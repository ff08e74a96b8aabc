// Failures that nobody has looked at. Each is reported once: when its future is collected, or else when its loop
// closes or the process exits. The default handler does not wait that long, and prints it after a second.

import { atExit, realTime } from '../../host/index.js';
import { Alarm } from '../../util/alarm.js';
import { share } from '../../util/share.js';
import type { Scheduler } from '../scheduler/scheduler.js';
import { type Context, captureContext } from '../scope/context.js';

export interface Failure {
  readonly scheduler: Scheduler;
  readonly kind: 'task' | 'future';
  readonly description: string;
  readonly exception: unknown;
  readonly future: WeakRef<object>;
  /** The user's stores where it failed, for the handler. */
  readonly context: Context;
}

const PATIENCE = 1000;

const failures = /* @__PURE__ */ share('failures', () => new Map<Scheduler, Set<Failure>>());
const collected = /* @__PURE__ */ new FinalizationRegistry<Failure>(report);
/** When each is to be printed, the earliest first. */
const due = new Map<Failure, number>();
const alarm = /* @__PURE__ */ new Alarm(reportDue, { keepsAlive: false });
let watchingExit = false;

export function trackFailure(future: object, details: Omit<Failure, 'future' | 'context'>): Failure {
  const failure = { ...details, future: new WeakRef(future), context: captureContext() };
  due.set(failure, realTime() + PATIENCE);
  if (due.size === 1) alarm.ringWithin(PATIENCE);
  failures.set(failure.scheduler, (failures.get(failure.scheduler) ?? new Set<Failure>()).add(failure));
  collected.register(future, failure, failure);
  if (!watchingExit) {
    watchingExit = true;
    atExit(() => {
      for (const scheduler of failures.keys()) reportFailures(scheduler);
    });
  }
  return failure;
}

/** Someone is watching for `failure`, and may take longer than a second to look at it. */
export function postponeFailure(failure: Failure): void {
  due.delete(failure);
}

export function forgetFailure(failure: Failure): void {
  due.delete(failure);
  collected.unregister(failure);
  const unseen = failures.get(failure.scheduler);
  if (unseen?.delete(failure) && unseen.size === 0) failures.delete(failure.scheduler);
}

export function reportFailures(scheduler: Scheduler): void {
  for (const failure of failures.get(scheduler) ?? []) report(failure);
}

function reportDue(): void {
  for (const [failure, when] of due) {
    if (when > realTime()) {
      alarm.ringWithin(when - realTime());
      return;
    }
    if (failure.scheduler.customReports) due.delete(failure);
    else report(failure);
  }
}

function report(failure: Failure): void {
  // Another copy of the library may have reported it.
  const unseen = failures.get(failure.scheduler)?.has(failure);
  forgetFailure(failure);
  if (!unseen) return;
  const future = failure.future.deref();
  failure.context.runInAsyncScope(failure.scheduler.report, undefined, {
    message: `The error of ${failure.description} was never retrieved. Await it, or start it in a taskGroup.`,
    exception: failure.exception,
    ...(future && { future, [failure.kind]: future }),
  });
}
