/// <reference types="node" preserve="true" />
/// <reference lib="es2022.error" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />

export { CancelledError, DeadlockError, InvalidStateError, TimeoutError } from './core/errors.js';
export { Handle } from './core/loop/handle.js';
export type { ExceptionContext, ExceptionHandler, TaskFactory, Work } from './core/loop/loop.js';
export { createTask, EventLoop, getRunningLoop, newEventLoop } from './core/loop/loop.js';
export type { Clock } from './core/scheduler/clock.js';
export { Future, isFuture } from './core/task/future.js';
export { allTasks, currentTask, Task, type TaskOptions } from './core/task/task.js';
export { formatTaskTree } from './diagnostics/format-tree.js';
export { recordTrace, Trace, type TraceOptions } from './diagnostics/trace.js';
export { type TaskInfo, taskTree } from './diagnostics/tree.js';
export { Barrier, BrokenBarrierError } from './locks/barrier.js';
export { Condition } from './locks/condition.js';
export { Event } from './locks/event.js';
export { KeyedLock } from './locks/keyed-lock.js';
export { KeyedRateLimiter } from './locks/keyed-rate-limiter.js';
export { KeyedSemaphore } from './locks/keyed-semaphore.js';
export { Lock } from './locks/lock.js';
export { Lockable } from './locks/lockable.js';
export { RateLimitError, RateLimiter, type RateOptions } from './locks/rate-limiter.js';
export { ReadWriteLock } from './locks/read-write-lock.js';
export { BoundedSemaphore, Semaphore } from './locks/semaphore.js';
export { type BatchOptions, batch } from './queues/batch.js';
export { Broadcast } from './queues/broadcast.js';
export { type Consumable, type ConsumeOptions, consume, type JobInfo } from './queues/consume.js';
export { QueueEmpty, QueueFull, QueueShutDown } from './queues/errors.js';
export { LifoQueue } from './queues/lifo-queue.js';
export { type AnyIterable, merge } from './queues/merge.js';
export { PriorityQueue, type PriorityQueueOptions } from './queues/priority-queue.js';
export { Queue, type ShutdownOptions } from './queues/queue.js';
export { type Selected, select } from './queues/select.js';
export { type SubscribeOptions, Subscription } from './queues/subscription.js';
export {
  connect,
  connectReadPipe,
  connectWritePipe,
  openConnection,
  type StreamConnectOptions,
} from './streams/connect.js';
export type { ConnectionHandler } from './streams/protocol.js';
export { IncompleteReadError, LimitOverrunError } from './streams/read/errors.js';
export { type LinesOptions, StreamReader, type StreamReaderOptions } from './streams/read/reader.js';
export { type StreamServerOptions, startServer } from './streams/start-server.js';
export { Stream } from './streams/stream.js';
export { StreamServer } from './streams/stream-server.js';
export { StreamWriter } from './streams/writer.js';
export type { IfPiped, SubprocessOptions } from './subprocess/process.js';
export { createSubprocessExec, createSubprocessShell, Process } from './subprocess/process.js';
export { shellQuote } from './subprocess/shell-quote.js';
export { DEVNULL, PIPE, STDOUT, type Stdio } from './subprocess/spawn/options.js';
export { cancelOn, withSignal } from './tasks/abort-signal.js';
export { type AnyOptions, any } from './tasks/combinators/any.js';
export { asCompleted, type DoneFuture } from './tasks/combinators/as-completed.js';
export { type GatherOptions, gather } from './tasks/combinators/gather.js';
export { TaskGroup, taskGroup } from './tasks/combinators/group.js';
export { type MapOptions, map } from './tasks/combinators/map.js';
export { race } from './tasks/combinators/race.js';
export { shield } from './tasks/combinators/shield.js';
export { type ReturnWhen, type WaitOptions, wait } from './tasks/combinators/wait.js';
export { errorsOf } from './tasks/errors-of.js';
export { fetch } from './tasks/fetch.js';
export {
  deadline,
  type InterruptibleOptions,
  type InterruptOption,
  interruptible,
} from './tasks/interruptible/interruptible.js';
export { once } from './tasks/once.js';
export { type RetryOptions, retry } from './tasks/retry.js';
export { type RunOptions, run } from './tasks/run/run.js';
export { checkpoint, detached, isCancellation, uncancellable } from './tasks/scope-tools.js';
export { sleep } from './tasks/sleep.js';
export { remainingTime } from './tasks/time-limits.js';
export { Timeout, timeout, timeoutAt } from './tasks/timeout.js';
export { waitFor } from './tasks/wait-for.js';
export { ensureFuture, type ResultOf } from './tasks/work.js';
export { wrapFuture } from './tasks/wrap-future.js';
export type { ExtraInfo, SocketAddress } from './transports/base/extra-info.js';
export type { SendfileOptions } from './transports/byte-stream/copy-file.js';
export type { PipeSink, PipeSource } from './transports/byte-stream/pipes.js';
export type { StreamMode } from './transports/byte-stream/stream-adapter.js';
export { Server, type ServerOptions } from './transports/server/server.js';
export type { StartTlsOptions } from './transports/tls/start-tls.js';
export type { Bytes } from './util/bytes.js';
export type { TimeoutOptions } from './util/check.js';
