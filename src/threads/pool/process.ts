import { type ChildProcess, fork } from 'node:child_process';
import type { Socket } from 'node:net';
import { fileURLToPath } from 'node:url';
import { dependants } from '../../host/node/dependants.js';
import { clearTimeout, setTimeout } from '../../host/node/timers.js';
import { workerFile } from '../../host/node/worker-file.js';
import { ignore } from '../../transports/base/node.js';
import { processFlags } from '../messages/flags.js';
import type { Job } from '../messages/job.js';
import { type RemoteOutcome, unreadable } from '../messages/outcome.js';
import { fromMessage, isMessage, type ProcessMessage, toMessage } from './process-message.js';
import { exitError, type PoolWorker, type WorkerListener } from './worker.js';

/** How long a worker has between SIGTERM and SIGKILL, in milliseconds. */
const KILL_TIMEOUT = 1000;

function outcomeOf(message: ProcessMessage): RemoteOutcome {
  try {
    return fromMessage(message) as RemoteOutcome;
  } catch (error) {
    return unreadable(error);
  }
}

/** A worker process, which does not outlive the thread that made it. */
export class PoolProcess implements PoolWorker {
  readonly #child: ChildProcess;
  readonly #exited: Promise<unknown>;

  static prepare(job: Job): unknown {
    return toMessage(job);
  }

  constructor(listener: WorkerListener) {
    const child = fork(fileURLToPath(workerFile('./pool-process-main.js', import.meta.url)), {
      execArgv: processFlags(),
      serialization: 'advanced',
      // The last is for the child's watchdog.
      stdio: ['ignore', 'inherit', 'inherit', 'ipc', 'pipe'],
    });
    const watchdogPipe = child.stdio?.[4] as Socket | undefined;
    watchdogPipe?.on('error', ignore).unref();
    child.channel?.unref();
    child.on('message', (message) => isMessage(message) && listener.onOutcome(this, outcomeOf(message)));
    const end = (): Promise<void> => this.end();
    dependants.add(end);
    this.#child = child;
    this.#exited = new Promise((resolve) => {
      child.on('exit', (code, signal) => resolve(exitError(code, signal)));
      // A process that could not be started has no exit.
      child.on('error', (error) => child.pid === undefined && resolve(error));
    }).then((error) => {
      watchdogPipe?.destroy();
      dependants.delete(end);
      listener.onLoss(this, error);
    });
  }

  run(job: unknown): void {
    // If this fails the child is gone, which its exit will say.
    if (this.#child.connected) this.#child.send(job as ProcessMessage, ignore);
  }

  keepAlive(keeps: boolean): void {
    if (keeps) this.#child.ref();
    else this.#child.unref();
  }

  async end(): Promise<void> {
    const timer = setTimeout(() => this.#signal('SIGKILL'), KILL_TIMEOUT);
    this.#signal('SIGTERM');
    await this.#exited;
    clearTimeout(timer);
  }

  #signal(signal: NodeJS.Signals): void {
    if (this.#child.pid !== undefined) this.#child.kill(signal);
  }
}
