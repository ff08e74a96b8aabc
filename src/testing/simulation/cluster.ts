import { InvalidStateError } from '../../core/errors.js';
import { EventLoop, loopOf } from '../../core/loop/loop.js';
import type { Entry } from '../../core/scheduler/scheduler.js';
import { Timer } from '../../core/scheduler/timers.js';
import { detached } from '../../core/scope/context.js';
import { RootScope, rootOf } from '../../core/scope/root.js';
import { Scope } from '../../core/scope/scope.js';
import { DoneWatcher } from '../../core/task/future.js';
import { formatTaskTree } from '../../diagnostics/format-tree.js';
import { sleep } from '../../tasks/sleep.js';
import { ENTROPIES, randomFrom } from '../explore/plan.js';
import type { Trial } from '../explore/trial.js';
import type { Conditions } from '../network/conditions.js';
import { Fabric, type Site } from '../network/fabric.js';
import { Machine, machines } from '../network/machine.js';

/** The root of the code that an entry or a timer would run, where it has one. */
function ownerOf(entry: object | undefined): RootScope | undefined {
  if (entry instanceof Timer) return ownerOf(entry.target);
  if (entry instanceof Scope) return rootOf(entry);
  const { scope, root } = (entry ?? {}) as { scope?: Scope; root?: RootScope };
  return scope === undefined ? root : rootOf(scope);
}

/**
 * The machines of one trial. Each has a root scope, and so tasks and connection pools, of its own.
 * They share the trial's scheduler, which gives them one order and one time.
 * @internal
 */
export class Cluster {
  readonly fabric: Fabric;
  /** For the program, and apart from the network's, so that a draw of one does not move the other's. */
  readonly random: () => number;
  /** The machine of the function that was given to `simulate`. */
  readonly main: Machine;
  ended = false;
  readonly #trial: Trial;
  readonly #halted = new WeakSet<RootScope>();

  constructor(trial: Trial, conditions: Conditions) {
    const { root } = trial.loop;
    const { entropy } = trial.plan;
    this.#trial = trial;
    this.random = randomFrom(entropy + ENTROPIES);
    this.fabric = new Fabric(root.scheduler, conditions, randomFrom(entropy + 2 * ENTROPIES), (text) =>
      trial.note(text),
    );
    this.main = new Machine(this.fabric, this.fabric.addSite('main'), root, this);
    trial.list.isDead = (entry: Entry) => this.#halted.has(ownerOf(entry) as RootScope);
    trial.formatTasks = () =>
      this.#running()
        .map(({ root: own }) => formatTaskTree(loopOf(own)))
        .filter(Boolean)
        .join('\n');
    // Time stands still for real work, so after this no code is left that could wake up and find the real network.
    root.finalizers.add(() => sleep(1));
    trial.onClose = () => {
      this.end();
      this.main.stop();
    };
  }

  /** Starts a machine at `site`. An error of `program`, or one that reaches its loop, fails the trial. */
  boot(site: Site, program: () => Promise<void>): void {
    const { scheduler } = this.fabric;
    const { report } = scheduler;
    const loop = new EventLoop(new RootScope(scheduler));
    scheduler.report = report;
    loop.setExceptionHandler((_, context) => report(context));
    const machine = new Machine(this.fabric, site, loop.root, this);
    const start = () => loop.createTask(program, { name: site.name });
    const task = machines.run(machine, () => detached(start, loop.root));
    new DoneWatcher(loop.root, task, () => {
      if (task.cancelled() || task.state !== 'failed') return;
      task.markSeen();
      this.fabric.note(`${site.name} fails`);
      this.#fail(task.outcome);
    });
    this.fabric.retryStalled();
  }

  /** Stops a machine without resuming any of its code. */
  halt(machine: Machine): void {
    const { root } = machine;
    this.#halted.add(root);
    machine.stop();
    // The waits leave their locks and queues. The tasks are not ended, since that would abort signals and call listeners.
    for (const scope of [...root.tasks(), root]) Scope.prototype.discard.call(scope);
  }

  /** Halts every machine but the main one, whose tasks are left to the end of its run. */
  end(): void {
    this.ended = true;
    for (const machine of this.#running()) if (machine !== this.main) this.halt(machine);
  }

  /** It fails the trial as well, since a program that is built for faults would catch the error and try again. */
  readonly refuse = (what: string, remedy: string): never => {
    const error = new InvalidStateError(`${what} cannot be simulated. ${remedy}`);
    this.#fail(error);
    throw error;
  };

  #fail(error: unknown): void {
    this.#trial.fail(error);
    this.end();
  }

  #running(): Machine[] {
    return [...this.fabric.sites.values()].flatMap((site) => Machine.at(site) ?? []);
  }
}
