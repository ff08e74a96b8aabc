import { type EventLoop, getRunningLoop } from '../core/loop/loop.js';
import { siteOf } from '../core/scope/call-sites.js';
import { type Member, Scope } from '../core/scope/scope.js';
import { type Task, tasksOf } from '../core/task/task.js';
import type { Wait } from '../core/wait/wait.js';
import { toArray } from '../util/linked-list.js';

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

function inspectTask(task: Task<unknown>, now: number): TaskInfo {
  const { scope: own } = task;
  const running = own.scheduler.stepping === own;
  const scopes: string[] = [];
  const waitsFor: string[] = [];
  let since = now;
  let ready = false;
  const visit = (scope: Scope): void => {
    if (scope !== own) scopes.push(scope.describe());
    if (scope.first === undefined && own.started && !running) {
      waitsFor.push('a foreign promise');
      since = Math.min(since, scope.since);
    }
    for (const member of toArray<Member>(scope)) {
      if (member instanceof Scope) {
        visit(member);
      } else if ((member as Wait).waiting) {
        waitsFor.push((member as Wait).source.describe(member as Wait));
        since = Math.min(since, scope.since);
      } else {
        ready = true;
      }
    }
  };
  visit(own);
  return {
    name: task.getName(),
    startedBy: own.startedBy?.name ?? null,
    state: running ? 'running' : !own.started ? 'new' : ready ? 'ready' : 'waiting',
    scopes,
    waitsFor,
    waitingMs: now - since,
    cancelling: task.cancelling(),
    createdAt: siteOf(own),
    stack: own.scheduler.debug ? task.getStack() : [],
    children: [],
  };
}

/** The unfinished tasks of a loop, each under the task that started it. One whose starter has ended is at the top. */
export function taskTree(loop: EventLoop = getRunningLoop()): TaskInfo[] {
  const now = Math.floor(loop.time());
  const top: TaskInfo[] = [];
  const placed = new Map<unknown, { info: TaskInfo; depth: number }>();
  for (const task of tasksOf(loop.root)) {
    const info = inspectTask(task, now);
    const starter = placed.get(task.scope.startedBy);
    const parent = starter !== undefined && starter.depth < DEEPEST ? starter : undefined;
    (parent?.info.children ?? top).push(info);
    placed.set(task.scope, { info, depth: parent === undefined ? 0 : parent.depth + 1 });
  }
  return top;
}
