/// <reference types="node" preserve="true" />
/// <reference lib="es2022.error" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />

export type { ModuleUrl } from './messages/job.js';
export {
  Executor,
  type ExecutorOptions,
  type ExecutorShutdownOptions,
  ProcessPoolExecutor,
  type RemoteModule,
  runInExecutor,
  setDefaultExecutor,
  ThreadPoolExecutor,
  toThread,
} from './pool/executor.js';
export { BaseSharedQueue } from './queues/base-queue.js';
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
