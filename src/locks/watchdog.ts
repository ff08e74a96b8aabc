// Warns of a cycle of lock waits, without debug mode. It costs nothing until a lock has stood still for a second.
// Then V8's async stack of each waiter tells which calls of `hold` await it, and so which locks it keeps from others.
import type { Scope } from '../core/scope/scope.js';
import { waitsUnder } from '../core/task/task.js';
import type { Wait } from '../core/wait/wait.js';
import { Alarm } from '../util/alarm.js';
import { warnOnce } from '../util/warn.js';

/** What the watchdog sees of a lock. */
export interface WatchedLock {
  /** Such as "lock 3". In a stack, its `hold` shows as "hold of lock 3". */
  readonly label: string;
  /** How often it has been taken. */
  readonly grants: number;
  readonly contended: boolean;
  waits(): Wait[];
  /** How it is held: by some call of `hold`, or by an `acquire` that the task of `wait` finished before that began. */
  heldBy(wait: Wait): 'hold' | 'acquire' | undefined;
}

const PERIOD = 500;
/** Of a lock's waiters, this many are looked at. */
const MOST_WAITERS = 1000;

/** The locks that have had waiters lately, with their `grants` at the last two looks. */
const watched = new Map<WeakRef<WatchedLock>, [number, number]>();
const members = new WeakSet<WatchedLock>();
const stacks = new WeakMap<Wait, string>();
const reported = new WeakSet<Wait>();
const alarm = /* @__PURE__ */ new Alarm(look, { keepsAlive: false });

/** Call it when a lock gets its first waiter. */
export function watchLock(lock: WatchedLock): void {
  if (members.has(lock)) return;
  members.add(lock);
  watched.set(new WeakRef(lock), [-1, lock.grants]);
  alarm.ringWithin(PERIOD);
}

async function look(): Promise<void> {
  const stalled = new Map<WatchedLock, Wait[]>();
  for (const [reference, [earlier, last]] of watched) {
    const lock = reference.deref();
    if (lock === undefined || !lock.contended) {
      watched.delete(reference);
      if (lock !== undefined) members.delete(lock);
      continue;
    }
    watched.set(reference, [last, lock.grants]);
    if (earlier === lock.grants) stalled.set(lock, lock.waits().slice(0, MOST_WAITERS).filter(isUnbounded));
  }
  if (watched.size > 0) alarm.ringWithin(PERIOD);
  const fresh = [...stalled.values()].flat().filter((wait) => !stacks.has(wait));
  if (fresh.length === 0) return;
  await Promise.all(fresh.map(async (wait) => stacks.set(wait, await wait.traceAwaiters())));
  reportCycles(stalled);
}

/** Whether no time limit or signal will end `wait`. */
function isUnbounded(wait: Wait): boolean {
  let scope: Scope | undefined = wait.scope;
  while (scope !== undefined && scope.expiresAt === undefined) scope = scope.parent;
  return wait.waiting && wait.timer === undefined && scope === undefined;
}

/** Whether `lock` cannot be released before `wait` has ended. */
function blocks(wait: Wait, lock: WatchedLock): boolean {
  const stack = stacks.get(wait) ?? '';
  const held = lock.heldBy(wait);
  if (held === undefined || stack.includes('Promise.any')) return false;
  if (held === 'hold') return new RegExp(`hold of ${lock.label}\\b`).test(stack);
  // Otherwise another branch of the task may be the one that has the lock.
  return !stack.includes('Promise.all') && waitsUnder(wait.scope.owner).length === 1;
}

type Edge = { wait: Wait; to: WatchedLock };

function reportCycles(stalled: Map<WatchedLock, Wait[]>): void {
  const edges = [...stalled].flatMap(([to, waits]) =>
    waits.filter((wait) => wait.waiting).map((wait) => ({ wait, to })),
  );
  const cleared = new Set<WatchedLock>();
  const visit = (lock: WatchedLock, locks: WatchedLock[], path: Edge[]): void => {
    if (locks.includes(lock)) report(path.slice(locks.indexOf(lock)));
    else if (!cleared.has(lock)) {
      for (const edge of edges) if (blocks(edge.wait, lock)) visit(edge.to, [...locks, lock], [...path, edge]);
      cleared.add(lock);
    }
  };
  for (const lock of stalled.keys()) visit(lock, [], []);
}

function report(cycle: Edge[]): void {
  if (cycle.some(({ wait }) => reported.has(wait))) return;
  const steps = cycle.map(({ wait, to }, index) => {
    reported.add(wait);
    const who = wait.scope.owner.kind === 'task' ? wait.describe() : 'code outside any task';
    const frames = (stacks.get(wait)?.match(/\n\s+at async .*/g) ?? []).filter(
      (frame) => !/hold of|\.hold\b/.test(frame),
    );
    return `${who} has ${cycle.at(index - 1)?.to.label} and waits for ${to.label}${frames.slice(0, 3).join('')}`;
  });
  const detail = steps.join('\n');
  warnOnce(
    'ASYNCIO_LOCK_CYCLE',
    detail.replace(/(lock |Task-)\d+/g, ''),
    'Deadlock: these locks wait for each other. A Lock is not reentrant, and locks must be taken in one order everywhere.',
    detail,
  );
}
