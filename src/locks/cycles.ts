// Debug mode reports a cycle of locks as it forms, which a deadlock report cannot do while other tasks still run.

import { formatFrames, siteOf } from '../core/scope/call-sites.js';
import type { Scope } from '../core/scope/scope.js';
import { type TaskScope, waitsUnder } from '../core/task/task.js';
import type { Wait } from '../core/wait/wait.js';

const holders = new WeakMap<object, () => Scope | undefined>();

/** Says how to find the holder of the lock whose waiters are in `line`. */
export function registerLock(line: object, holder: () => Scope | undefined): void {
  holders.set(line, holder);
}

/** The lock wait that stops `task`. With other branches under `Promise.all`, it may yet release what it holds. */
function blockingWait(task: Scope): Wait | undefined {
  const waits = waitsUnder(task);
  return waits.length === 1 && waits[0]?.waiting && holders.has(waits[0].source) ? waits[0] : undefined;
}

/** Reports if `start`, which has just begun to wait for a lock, now waits for itself by way of other holders. */
export function reportCycle(start: Scope): void {
  const path = new Set<Wait>();
  let task: Scope | undefined = start;
  do {
    const wait: Wait | undefined = task?.kind === 'task' ? blockingWait(task) : undefined;
    if (wait === undefined || path.has(wait)) return;
    path.add(wait);
    task = holders.get(wait.source)?.();
  } while (task !== start);

  const steps = [...path].map(
    (wait) => `\n  ${wait.describe()} waits for ${wait.source.describe(wait)}${formatFrames(siteOf(wait).slice(0, 1))}`,
  );
  start.scheduler.report({
    message: `Deadlock: a cycle of locks has formed. Take locks in one order everywhere.${steps.join('')}`,
    task: (start as TaskScope).task,
  });
}
