/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
export type { BaseSharedQueue } from './base-queue.js';
export type { SharedQueueHandle, SharedQueueOptions } from './handle.js';
export type { ModuleUrl } from './job.js';
export type { Executor, ExecutorOptions, ExecutorShutdownOptions, RemoteModule } from './pool/executor.js';
export {
  ProcessPoolExecutor,
  runInExecutor,
  setDefaultExecutor,
  ThreadPoolExecutor,
  toThread,
} from './pool/executor.js';
export {
  type PriorityOptions,
  SharedLifoQueue,
  SharedPriorityQueue,
  SharedQueue,
  SharedSimpleQueue,
} from './queues.js';
export { joinAll, startThread, Thread, type ThreadOptions } from './thread.js';
export { type ThreadsafeHandle, threadsafe } from './threadsafe.js';
export { callSoonThreadsafe, runThreadsafe } from './threadsafe-calls.js';
