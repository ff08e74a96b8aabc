// Failures that nobody has looked at. Each is reported once: when its future is collected, or else when its loop
// closes or the process exits.
import type { Scheduler } from '../scheduler/scheduler.js';

export interface Failure {
  readonly scheduler: Scheduler;
  readonly kind: 'task' | 'future';
  readonly description: string;
  readonly exception: unknown;
  readonly future: WeakRef<object>;
}

const failures = new Map<Scheduler, Set<Failure>>();
const collected = /* @__PURE__ */ new FinalizationRegistry<Failure>(report);
let watchingExit = false;

export function trackFailure(future: object, details: Omit<Failure, 'future'>): Failure {
  const failure = { ...details, future: new WeakRef(future) };
  failures.set(failure.scheduler, (failures.get(failure.scheduler) ?? new Set<Failure>()).add(failure));
  collected.register(future, failure, failure);
  if (!watchingExit) {
    watchingExit = true;
    process.on('exit', () => {
      for (const scheduler of failures.keys()) reportFailures(scheduler);
    });
  }
  return failure;
}

export function forgetFailure(failure: Failure): void {
  collected.unregister(failure);
  const unseen = failures.get(failure.scheduler);
  if (unseen?.delete(failure) && unseen.size === 0) failures.delete(failure.scheduler);
}

export function reportFailures(scheduler: Scheduler): void {
  for (const failure of failures.get(scheduler) ?? []) report(failure);
}

function report(failure: Failure): void {
  forgetFailure(failure);
  const future = failure.future.deref();
  failure.scheduler.report({
    message: `The error of ${failure.description} was never retrieved. Await it, or start it in a taskGroup.`,
    exception: failure.exception,
    ...(future && { future, [failure.kind]: future }),
  });
}
