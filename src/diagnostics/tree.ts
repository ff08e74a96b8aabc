import { type EventLoop, getRunningLoop } from '../core/loop/loop.js';
import { siteOf } from '../core/scope/call-sites.js';
import { leftBehind } from '../core/scope/left-behind.js';
import { attachmentsOf, membersUnder, type Scope } from '../core/scope/scope.js';
import { type Task, TaskScope, tasksOf } from '../core/task/task.js';
import type { Wait } from '../core/wait/wait.js';

/** A snapshot of one unfinished task. */
export interface TaskInfo {
  name: string;
  /** The name of the task that started it, or `null` if no task did. */
  startedBy: string | null;
  state: 'new' | 'running' | 'ready' | 'waiting';
  /** Its open timeouts and groups, outermost first. */
  scopes: string[];
  /** What it waits for, such as `"Queue.get"` or `"a foreign promise"`. Several under `Promise.all`. */
  waitsFor: string[];
  /** How long it has waited, in whole milliseconds of the loop's clock. */
  waitingMs: number;
  /** How many requests to cancel it are outstanding. */
  cancelling: number;
  /** In debug mode, the frames of the place that created it. */
  createdAt: string[];
  /** In debug mode, its `getStack()`. */
  stack: string[];
  /** The unfinished tasks that it started. */
  children: TaskInfo[];
}

/** A longer chain of tasks starts again at the top, which keeps recursion and indentation bounded. */
const DEEPEST = 32;

/** What the code of `own` is doing. */
function inspectScope(own: Scope, started: boolean, now: number): Omit<TaskInfo, 'name' | 'startedBy' | 'stack'> {
  const running = own.scheduler.stepping === own;
  const scopes: string[] = [];
  const waitsFor: string[] = [];
  let since = now;
  let ready = false;
  for (const member of [own, ...membersUnder(own)]) {
    if (member.kind === 'wait') {
      const wait = member as Wait;
      if (wait.waiting) waitsFor.push(wait.source.describe(wait));
      else ready = true;
      if (wait.waiting) since = Math.min(since, wait.scope.since);
      continue;
    }
    if (member !== own) scopes.push(member.describe());
    const requests = [...attachmentsOf(member)].flatMap((attached) => attached.describe() ?? []);
    // Code that is in no operation awaits a foreign promise. If it has begun a request, that says more.
    if (requests.length === 0 && member.first === undefined) requests.push('a foreign promise');
    if (requests.length === 0 || !started || running) continue;
    for (const request of requests) waitsFor.push(request);
    since = Math.min(since, member.since);
  }
  return {
    state: running ? 'running' : !started ? 'new' : ready ? 'ready' : 'waiting',
    scopes,
    waitsFor,
    waitingMs: Math.max(now - since, 0),
    cancelling: own.innerRequests(),
    createdAt: siteOf(own),
    children: [],
  };
}

function inspectTask(task: Task<unknown>, now: number): TaskInfo {
  const { scope } = task;
  return {
    name: task.getName(),
    startedBy: scope.startedBy?.name ?? null,
    ...inspectScope(scope, scope.started, now),
    stack: scope.scheduler.debug ? task.getStack() : [],
  };
}

function inspectLeftBehind(scope: Scope, now: number): TaskInfo {
  const { owner } = scope;
  return {
    name: `${scope instanceof TaskScope ? scope.name : scope.describe()}, left behind`,
    startedBy: owner !== scope && owner instanceof TaskScope ? owner.name : null,
    ...inspectScope(scope, true, now),
    stack: siteOf(scope),
  };
}

/**
 * The unfinished tasks of a loop, each under the task that started it. One whose starter has ended is at the top.
 * So is work that a `deadline` or `interruptible` has left behind, until it ends.
 */
export function taskTree(loop: EventLoop = getRunningLoop()): TaskInfo[] {
  return treeOf(loop, tasksOf(loop.root));
}

/**
 * {@link taskTree} for some of the tasks, oldest first.
 * @internal
 */
export function treeOf(loop: EventLoop, tasks: Task<unknown>[]): TaskInfo[] {
  const now = Math.floor(loop.time());
  const top: TaskInfo[] = [];
  const placed = new Map<unknown, { info: TaskInfo; depth: number }>();
  for (const task of tasks) {
    const info = inspectTask(task, now);
    const starter = placed.get(task.scope.startedBy);
    const parent = starter !== undefined && starter.depth < DEEPEST ? starter : undefined;
    (parent?.info.children ?? top).push(info);
    placed.set(task.scope, { info, depth: parent === undefined ? 0 : parent.depth + 1 });
  }
  const abandoned = leftBehind().filter((scope) => scope.scheduler === loop.root.scheduler);
  return [...top, ...abandoned.map((scope) => inspectLeftBehind(scope, now))];
}
