// What the tests run in other threads and processes.
import { writeSync } from 'node:fs';
import { parentPort, threadId } from 'node:worker_threads';
import { QueueShutDown } from 'asyncio-ts';
import { callSoonThreadsafe, ProcessPoolExecutor, runThreadsafe, threadsafe } from 'asyncio-ts/threads';

export const url = import.meta.url;
export const counter = () => new Int32Array(new SharedArrayBuffer(4));
export const nap = (ms) => void Atomics.wait(counter(), 0, 0, ms);

export const add = (a, b) => a + b;
export const echo = async (value) => value;
export const whoami = () => `${process.pid}/${threadId}`;
export const exit = (code) => process.exit(code);
export const exitSoon = () => void setTimeout(exit, 50, 3);
export const killSelf = () => process.kill(process.pid, 'SIGKILL');
export const never = () => new Promise(() => {});
export const giveFunction = () => () => {};
export const call = (object, method, ...args) => object[method](...args);
export const dig = ({ list: [map] }) => map.get('queue').getSync();

export function spin(progress = counter()) {
  for (;;) Atomics.add(progress, 0, 1);
}

export function announceAndSpin() {
  writeSync(1, `spinning ${process.pid}\n`);
  spin();
}

export async function ownBusyPool(pids) {
  const jobs = new ProcessPoolExecutor({ maxWorkers: 1 }).module(url);
  const pid = Number.parseInt(await jobs.whoami(), 10);
  const busy = jobs.spin();
  pids.putSync(pid);
  await busy;
}

export function postToParent() {
  for (const message of ['text', null, { taskId: 1 }, Uint8Array.of(1)]) {
    if (parentPort) parentPort.postMessage(message);
    else process.send(message);
  }
  return 'posted';
}

export function print(lines) {
  for (let line = 0; line < lines; line++) console.log(`line ${line}`);
  setInterval(() => {}, 1000);
}

export function raise(value) {
  throw value;
}

export function fail() {
  class ParseError extends RangeError {
    name = 'ParseError';
    code = 'E_PARSE';
    retry = () => {};
  }
  const cause = new AggregateError([new QueueShutDown('closed')], 'several');
  const error = new ParseError('bad header', { cause });
  cause.parent = error;
  throw error;
}

export function nest(depth) {
  let list = null;
  for (let left = depth; left > 0; left--) list = { list };
  return list;
}

export const putNested = (queue, depth) => queue.putSync(nest(depth));
export const write = (size) => void process.stdout.write('x'.repeat(size));

export function failLater() {
  setTimeout(() => raise(new DOMException('from a timer', 'DataError')));
  return new Promise((resolve) => setTimeout(resolve, 60_000));
}

export function crashSoon() {
  // Keeps a process from printing the error.
  if (process.send) process.on('uncaughtException', () => process.exit(1));
  return failLater();
}

export function callMany(handle, count) {
  for (let index = 0; index < count; index++) callSoonThreadsafe(handle, index);
}

export const ask = (handle, ...args) => runThreadsafe(handle, ...args);

export function ownHandle(giveTo) {
  const handle = threadsafe(() => process.exit());
  callSoonThreadsafe(giveTo, handle);
  return never();
}

let settings;
/** Gives what cannot be copied, as a function that opens a database would. */
export async function setUp(...given) {
  settings = [...(settings ?? []), ...given];
  return () => {};
}
export const readSettings = (value) => [settings, value];

/** Counts its calls. A thread inside spawnSync cannot be stopped. */
export function blockNatively(counts) {
  Atomics.add(counts, 0, 1);
  process.getBuiltinModule('node:child_process').spawnSync(process.execPath, ['-e', 'setTimeout(() => {}, 400)']);
}
