// The side of a threadsafe handle that owns the function.
import type { BroadcastChannel } from 'node:worker_threads';
import { InvalidStateError } from '../../core/errors.js';
import { loopOf } from '../../core/loop/loop.js';
import { captureContext, currentRoot, enter } from '../../core/scope/context.js';
import { Callback } from '../../core/task/callback.js';
import type { Task } from '../../core/task/task.js';
import { atExit } from '../../host/index.js';
import { checkFunction } from '../../util/check.js';
import { unwrap } from '../messages/envelope.js';
import { pack } from '../messages/errors.js';
import { postResult } from '../messages/outcome.js';
import {
  type CallReply,
  type CallRequest,
  Claim,
  claim,
  drain,
  type HandleAddress,
  listen,
  newChannelName,
  ownHandles,
  type RunRequest,
  send,
  sharedWord,
} from './protocol.js';

declare const signature: unique symbol;

/** Names a function of one thread for the others. It survives `workerData`, `postMessage` and a job's arguments. */
export interface ThreadsafeHandle<A extends unknown[] = unknown[], R = unknown> {
  readonly [signature]?: (...args: A) => R;
  /** Private. */
  readonly channel: string;
}

/** @internal */
export function disposedError(): Error {
  return new InvalidStateError('The threadsafe handle was disposed of. Keep it until its callers have finished.');
}

class HandleOwner {
  readonly address: HandleAddress = { channel: newChannelName(), closed: sharedWord() };
  readonly #fn: (...args: never[]) => unknown;
  readonly #root = currentRoot();
  readonly #context = captureContext();
  readonly #tasks = new Map<string, Task>();
  readonly #channel: BroadcastChannel;
  readonly #releaseLoop: () => void;
  readonly #unhook: () => void;
  #disposed = false;

  constructor(fn: (...args: never[]) => unknown) {
    this.#fn = fn;
    this.#channel = listen<CallRequest>(this.address.channel, this.#receive, (exception) =>
      this.#root.scheduler.report({ message: 'A call from another thread could not be read.', exception }),
    );
    ownHandles.set(this.address.channel, this.#receive);
    this.#releaseLoop = this.#root.scheduler.externalWaits.hold();
    if (this.#root.managed) this.#root.finalizers.add(this.dispose);
    this.#unhook = atExit(() => this.#abandon());
  }

  /** Calls that were sent before this still run. */
  readonly dispose = (): void => {
    if (this.#disposed) return;
    this.#disposed = true;
    this.#drain();
    this.#root.finalizers.delete(this.dispose);
    this.#releaseLoop();
    this.#release();
  };

  /** This thread is exiting, and nobody is to wait for it. */
  #abandon(): void {
    this.#drain();
    const error = new InvalidStateError('The thread that owns the threadsafe handle exited before the call ended.');
    for (const replyTo of this.#tasks.keys()) send(replyTo, { error: pack(error) });
  }

  /** A caller posts and then reads the word, so either we find its message or it finds the word set. */
  #drain(): void {
    Atomics.store(this.address.closed, 0, 1);
    drain(this.#channel, this.#receive);
  }

  /** The channel stays open for as long as a task may have to be cancelled. */
  #release(): void {
    if (!this.#disposed || this.#tasks.size > 0) return;
    ownHandles.delete(this.address.channel);
    this.#channel.close();
    this.#unhook();
  }

  readonly #receive = (request: CallRequest): void => {
    if (request.type === 'cancel') this.#tasks.get(request.replyTo)?.cancel('Its caller in another thread gave up');
    else if (!this.#root.scheduler.closed) enter(this.#context, this.#root, this.#start, request);
    else if (request.type === 'run') send(request.replyTo, { error: pack(disposedError()) });
  };

  readonly #start = (request: Exclude<CallRequest, { type: 'cancel' }>): void => {
    if (request.type === 'call') this.#root.scheduler.enqueue(new Callback(this.#root, this.#fn, unwrap(request.args)));
    else if (claim(request.claim, Claim.Started)) this.#run(request);
  };

  #run({ args, replyTo }: RunRequest): void {
    let task: Task;
    try {
      task = loopOf(this.#root).createTask(() => Reflect.apply(this.#fn, undefined, unwrap(args)));
    } catch (error) {
      // The loop's task factory has failed.
      send(replyTo, { error: pack(error) });
      return;
    }
    this.#tasks.set(replyTo, task);
    task.listen({
      wake: () => {
        reply(replyTo, task);
        this.#tasks.delete(replyTo);
        this.#release();
      },
    });
  }
}

function reply(replyTo: string, task: Task): void {
  const post = (message: CallReply): void => send(replyTo, message);
  if (task.cancelled()) post({ cancelled: true });
  else if (task.state === 'failed') post({ error: pack(task.exception()) });
  else postResult(post, task.result(), 'a threadsafe function');
}

/**
 * Gives a handle with which any thread can have `fn` run on this loop. It keeps Node alive until it is disposed of,
 * which the end of `run` does too. Calls that were made before that still run.
 */
export function threadsafe<A extends unknown[], R>(
  fn: (...args: A) => R,
): ThreadsafeHandle<A, Awaited<R>> & Disposable & { close(): void } {
  checkFunction('threadsafe', fn);
  const { address, dispose } = new HandleOwner(fn as unknown as (...args: never[]) => unknown);
  // Cloning skips what is not enumerable, and would refuse a function.
  const methods = { close: { value: dispose }, [Symbol.dispose]: { value: dispose } };
  return Object.defineProperties({ ...address }, methods) as HandleAddress & Disposable & { close(): void };
}
