import { MessageChannel, type MessagePort, Worker } from 'node:worker_threads';
import { InvalidStateError, TimeoutError } from '../../core/errors.js';
import { currentScope, detached } from '../../core/scope/context.js';
import { uncancellable } from '../../core/scope/nested.js';
import { Future } from '../../core/task/future.js';
import { stop } from '../../core/wait/wait.js';
import { notificationQueue } from '../../core/wait/wait-queue.js';
import { inspect } from '../../host/node/util.js';
import { workerFile } from '../../host/node/worker-file.js';
import { abortable } from '../../tasks/abort-signal.js';
import { listOf } from '../../tasks/work.js';
import { checkOptions, show, type TimeoutOptions, timeoutOf } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { explainCloning } from '../messages/errors.js';
import { threadFlags } from '../messages/flags.js';
import { type Job, type ModuleUrl, makeJob } from '../messages/job.js';
import { collect, deliver } from '../messages/outcome.js';

/** The options of {@link startThread}. */
export interface ThreadOptions {
  /** Shown in errors, the task tree and debuggers. The default is `Thread-1`, `Thread-2` and so on. */
  name?: string | undefined;
  /** Whether Node may exit while it runs, unless a task is joining it. */
  daemon?: boolean | undefined;
}

/** A failure that nobody asks for is reported like a task's. */
class ThreadOutcome extends Future<unknown> {
  name = '';

  override describe(): string {
    return `thread ${this.name}`;
  }
}

let started = 0;

/** One function running in a worker thread of its own, which ends when the function does. */
export class Thread<T = unknown> implements AsyncDisposable {
  readonly name: string;
  readonly daemon: boolean;
  readonly #worker: Worker;
  readonly #outcome = new ThreadOutcome();
  readonly #joiners;
  #joining = 0;
  #terminated = false;
  #crash: { error: unknown } | undefined;

  /** @internal */
  constructor(job: Job, { name = `Thread-${++started}`, daemon = false }: ThreadOptions) {
    this.name = this.#outcome.name = String(name);
    this.daemon = Boolean(daemon);
    this.#joiners = notificationQueue(`the end of thread ${this.name}`, true);
    // A port of our own leaves `parentPort` to the user's code.
    const { port1, port2 } = new MessageChannel();
    const options = { workerData: { job, port: port2 }, transferList: [port2], name: this.name, ...threadFlags() };
    try {
      this.#worker = detached(() => new Worker(workerFile('./thread-main.js', import.meta.url), options));
    } catch (error) {
      port1.close();
      throw explainCloning(error, `the arguments of ${job[1]}`);
    }
    this.#worker.on('error', (error) => (this.#crash ??= { error }));
    this.#worker.once('exit', (code) => this.#end(port1, code));
    this.#holdNode();
  }

  /** Whether it is yet to end. */
  isAlive(): boolean {
    return !this.#outcome.done();
  }

  /**
   * Waits until it has ended and gives true, or gives false after `timeout` milliseconds. The thread's error is for
   * `result` to throw. If cancelled, the thread runs on.
   */
  async join(options?: TimeoutOptions): Promise<boolean> {
    if (options?.signal) return abortable(options, (rest) => this.join(rest));
    const timeout = timeoutOf('join', options);
    checkOptionNames('Thread.join', options, ['timeout', 'signal']);
    const scope = currentScope();
    if (scope.mustStop()) await stop(scope);
    if (!this.isAlive()) return true;
    this.#joining++;
    this.#holdNode();
    try {
      await this.#joiners.wait(scope, undefined, timeout);
    } catch (error) {
      if (!(error instanceof TimeoutError)) throw error;
    } finally {
      this.#joining--;
      this.#holdNode();
    }
    return !this.isAlive();
  }

  /**
   * Returns what the function returned, or throws what it threw.
   * @throws {CancelledError} if it was terminated first.
   * @throws {InvalidStateError} while it is alive.
   */
  result(): T {
    if (!this.isAlive()) return this.#outcome.result() as T;
    throw new InvalidStateError(`result() was called on thread ${this.name}, which still runs. Await join() first.`);
  }

  /** Stops it wherever it is, without running its `finally` blocks. Waits until it has ended, even if cancelled. */
  terminate(): Promise<void> {
    if (!this.isAlive()) return Promise.resolve();
    this.#terminated = true;
    void this.#worker.terminate();
    return uncancellable(async () => void (await this.join()));
  }

  /** The same as `terminate`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.terminate();
  }

  /** @internal */
  [inspect.custom](): string {
    return `Thread ${this.name} <${this.isAlive() ? 'running' : this.#outcome.status()}>`;
  }

  #holdNode(): void {
    if (this.daemon && this.#joining === 0) this.#worker.unref();
    else this.#worker.ref();
  }

  #end(port: MessagePort, code: number): void {
    const outcome = collect(port);
    port.close();
    if (outcome !== undefined) deliver(outcome, this.#outcome);
    else if (this.#crash !== undefined) this.#outcome.setException(this.#crash.error);
    else if (this.#terminated) this.#outcome.cancel(`Thread ${this.name} was terminated`);
    else this.#outcome.setException(earlyExit(this.name, code));
    this.#joiners.wakeAll();
  }
}

function earlyExit(name: string, exitCode: number): Error {
  const message =
    `Thread ${name} exited with code ${exitCode} before its function returned. ` +
    'It called process.exit, or awaited something that nothing could settle.';
  return Object.assign(new Error(message), { exitCode });
}

/** Calls a module's export with copies of `args` in a new thread. Shared queues among them arrive as queues. */
export function startThread<T = unknown>(
  moduleUrl: ModuleUrl,
  exportName: string,
  args: readonly unknown[] = [],
  options: ThreadOptions = {},
): Thread<T> {
  const call = "startThread(%, 'work', [argument])";
  const job = makeJob(call, moduleUrl, exportName, args);
  if (!Array.isArray(args)) {
    throw new TypeError(
      `startThread needs a list of arguments but got ${show(args)}. Write ${call.replace('%', 'url')}.`,
    );
  }
  checkOptions('startThread', options, '{ daemon: true }');
  checkOptionNames('startThread', options, ['name', 'daemon'], { workerData: 'Pass it among the arguments.' });
  return new Thread(job, options);
}

/** Joins all the threads within one `timeout`, and gives those that are still alive. If cancelled, they run on. */
export async function joinAll<T extends Thread>(threads: Iterable<T>, options?: TimeoutOptions): Promise<T[]> {
  if (options?.signal) return abortable(options, (rest) => joinAll(threads, rest));
  const { clock } = currentScope().scheduler;
  const deadline = clock.now() + timeoutOf('joinAll', options);
  checkOptionNames('joinAll', options, ['timeout', 'signal']);
  const all = listOf('joinAll', threads);
  for (const thread of all) {
    if (!(thread instanceof Thread)) throw new TypeError(`joinAll got ${show(thread)}. Pass what startThread gave.`);
  }
  for (const thread of all) await thread.join({ timeout: deadline - clock.now() });
  return all.filter((thread) => thread.isAlive());
}
