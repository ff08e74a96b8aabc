// Importing this lets `asyncio-ts ps PID` print the process's tasks. It reads nothing from those who connect.
import { mkdirSync, rmSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { isMainThread } from 'node:worker_threads';
import { type EventLoop, loopOf, runningLoops } from '../core/loop/loop.js';
import { defaultRoot, detached } from '../core/scope/context.js';
import { tasksOf } from '../core/task/task.js';
import { formatTree } from '../diagnostics/format-tree.js';
import { treeOf } from '../diagnostics/tree.js';
import { atExit } from '../host/index.js';
import { warnOnce } from '../util/warn.js';
import { socketFolder, socketPath } from './address.js';

const MOST_CLIENTS = 8;
/** A client that reads nothing for this many milliseconds is dropped. */
const PATIENCE = 5000;

/** The inspected process can do nothing else meanwhile, so only this many tasks of a loop are looked at. */
const MOST_TASKS = 20_000;

function describeLoop(loop: EventLoop): string {
  const tasks = tasksOf(loop.root);
  const text = formatTree(treeOf(loop, tasks.slice(0, MOST_TASKS)));
  return tasks.length > MOST_TASKS ? `${text}\n… and ${tasks.length - MOST_TASKS} newer tasks` : text;
}

function answer(socket: Socket): void {
  const trees = [loopOf(defaultRoot()), ...runningLoops].map(describeLoop).filter(Boolean);
  socket
    .unref()
    .setTimeout(PATIENCE, () => socket.destroy())
    .on('error', () => {});
  socket.end(`${trees.join('\n\n') || 'There are no tasks.'}\n`, () => socket.destroy());
}

function giveUp(error: Error): void {
  warnOnce('ASYNCIO_INSPECT_FAILED', '', `asyncio-ts ps cannot reach this process. ${error.message}`);
}

function listen(): void {
  mkdirSync(socketFolder(), { recursive: true, mode: 0o700 });
  const path = socketPath(process.pid);
  const remove = (): void => rmSync(path, { force: true });
  // A process that had this id before may have been killed.
  remove();
  atExit(remove);
  const server = createServer({ pauseOnConnect: true }, answer).on('error', giveUp);
  server.maxConnections = MOST_CLIENTS;
  server.listen({ path, exclusive: true }).unref();
}

try {
  // Threads inherit `--import`, and share the process's id.
  if (isMainThread) detached(listen, defaultRoot());
} catch (error) {
  giveUp(error as Error);
}
