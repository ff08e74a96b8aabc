import type { ChildProcess } from 'node:child_process';
import { type Dependant, dependants } from '../../tasks/interrupts.js';
import { atExit } from '../../util/at-exit.js';
import { processFlags } from '../flags.js';
import type { Job } from '../job.js';
import { type Outcome, unreadable } from '../outcome.js';
import { fromBytes, toBytes } from './process-bytes.js';
import { type Employer, PoolWorker } from './worker.js';

function read(bytes: Uint8Array): Outcome {
  try {
    return fromBytes(bytes) as Outcome;
  } catch (error) {
    return unreadable(error);
  }
}

/** A worker process, which does not outlive this one. */
export class PoolProcess extends PoolWorker implements Dependant {
  readonly #child: ChildProcess;

  static prepare(job: Job): unknown {
    return toBytes(job);
  }

  constructor(employer: Employer) {
    super(
      { runtime: 'child_process', name: 'serveProcess', serialization: 'advanced', execArgv: processFlags() },
      employer,
    );
    this.#child = Reflect.get(this.worker, 'process');
    this.#child.on('message', (message) => message instanceof Uint8Array && this.finish(read(message)));
    // tinypool's pipes pause for a slow reader, and it drops what they still hold when the child or the program ends.
    for (const name of ['stdout', 'stderr'] as const) {
      this.#child[name]
        ?.unpipe(process[name])
        .on('data', (data) => process[name].write(data))
        .resume();
    }
    // A process in a long loop would not notice that its parent is gone.
    const unhook = atExit(() => this.kill());
    dependants.add(this);
    void this.exited.then(() => {
      dependants.delete(this);
      unhook();
    });
  }

  protected send(bytes: unknown, first: boolean): void {
    if (first) this.serve(bytes);
    // If it fails the child is gone, which its exit will say.
    else this.#child.send(bytes as Uint8Array, () => {});
  }

  protected rest(): void {
    this.send(new Uint8Array(0), false);
  }

  kill(): void {
    this.#child.kill('SIGKILL');
  }
}
