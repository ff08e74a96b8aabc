import type { ChildProcess } from 'node:child_process';
import { type Dependant, dependants } from '../tasks/interrupts.js';
import { processFlags } from './flags.js';
import type { Job } from './job.js';
import { type Outcome, unreadable } from './outcome.js';
import { type OnLoss, PoolWorker } from './pool-worker.js';
import { fromBytes, toBytes } from './process-bytes.js';

const processes = new Set<PoolProcess>();

/** A process in a long loop would not notice that its parent is gone. */
function killAll(): void {
  for (const worker of processes) worker.kill();
}

/** A worker process, which does not outlive this one. */
export class PoolProcess extends PoolWorker implements Dependant {
  readonly #child: ChildProcess;

  static prepare(job: Job): unknown {
    return toBytes(job);
  }

  constructor(onLoss: OnLoss) {
    super({ runtime: 'child_process', name: 'inProcess', serialization: 'advanced', execArgv: processFlags() }, onLoss);
    this.#child = Reflect.get(this.worker, 'process');
    // tinypool's pipes pause for a slow reader, and it drops what they still hold when the child or the program ends.
    for (const name of ['stdout', 'stderr'] as const) {
      this.#child[name]
        ?.unpipe(process[name])
        .on('data', (data) => process[name].write(data))
        .resume();
    }
    if (processes.size === 0) process.on('exit', killAll);
    processes.add(this);
    dependants.add(this);
    void this.exited.then(() => {
      dependants.delete(this);
      if (processes.delete(this) && processes.size === 0) process.off('exit', killAll);
    });
  }

  run(bytes: unknown): Promise<unknown> {
    return this.pool.run(bytes);
  }

  read(reply: unknown): Outcome {
    try {
      return fromBytes(reply as Uint8Array) as Outcome;
    } catch (error) {
      return unreadable(error);
    }
  }

  kill(): void {
    this.#child.kill('SIGKILL');
  }
}
