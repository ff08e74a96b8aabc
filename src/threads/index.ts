/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />

export type { ModuleUrl } from './messages/job.js';
export type { Executor, ExecutorOptions, ExecutorShutdownOptions, RemoteModule } from './pool/executor.js';
export {
  ProcessPoolExecutor,
  runInExecutor,
  setDefaultExecutor,
  ThreadPoolExecutor,
  toThread,
} from './pool/executor.js';
export type { BaseSharedQueue } from './queues/base-queue.js';
export type { SharedQueueHandle, SharedQueueOptions } from './queues/handle.js';
export {
  type PriorityOptions,
  SharedLifoQueue,
  SharedPriorityQueue,
  SharedQueue,
  SharedSimpleQueue,
} from './queues/queues.js';
export { joinAll, startThread, Thread, type ThreadOptions } from './thread/thread.js';
export { callSoonThreadsafe, runThreadsafe } from './threadsafe/calls.js';
export { type ThreadsafeHandle, threadsafe } from './threadsafe/owner.js';
