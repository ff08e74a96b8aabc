import { InvalidStateError } from '../../core/errors.js';
import { Event } from '../../locks/event.js';
import { checkNotDirect } from '../../util/check.js';
import type { Site } from '../network/fabric.js';
import { Machine } from '../network/machine.js';
import { Cluster } from './cluster.js';

/** A named machine of a simulation, and the program that it runs. Get one from `Simulation.host`. */
export class Host<T = unknown> {
  /** The name by which other hosts reach it. */
  readonly name: string;
  /** Its IPv4 address, which a restart keeps. */
  readonly address: string;
  readonly #cluster: Cluster;
  readonly #site: Site;
  readonly #main: () => T | PromiseLike<T>;
  readonly #returned = new Event();
  #result: T | undefined;

  /** @internal */
  constructor(cluster: Cluster, name: string, main: () => T | PromiseLike<T>) {
    checkNotDirect(cluster instanceof Cluster, 'Host', 'Use sim.host(name, main) inside simulate');
    this.#cluster = cluster;
    this.#site = cluster.fabric.addSite(name);
    this.#main = main;
    this.name = name;
    this.address = this.#site.address;
    this.#boot();
  }

  /** False from a crash until the restart. It stays true after its `main` returns, and its servers go on serving. */
  get running(): boolean {
    return this.#site.machine !== undefined;
  }

  /**
   * Cuts its power, unless it is down already. None of its code runs again, not even a `finally`, and its peers are
   * told nothing.
   */
  crash(): void {
    const machine = Machine.at(this.#site);
    if (machine === undefined) return;
    this.#cluster.fabric.note(`${this.name} crashes`);
    this.#cluster.halt(machine);
  }

  /** Runs its `main` again, after a crash if it is running. It answers its old connections with a reset. */
  restart(): void {
    this.crash();
    this.#cluster.fabric.note(`${this.name} restarts`);
    this.#boot();
  }

  /** Waits until its `main` has returned, through any restarts, and gives the result. If cancelled, the host runs on. */
  async result(): Promise<T> {
    await this.#returned.wait();
    return this.#result as T;
  }

  #boot(): void {
    if (this.#cluster.ended) throw new InvalidStateError(`${this.name} cannot start, since its simulation has ended.`);
    this.#returned.clear();
    this.#cluster.boot(this.#site, async () => {
      const machine = this.#site.machine;
      const result = await this.#main();
      if (machine === undefined || this.#site.machine !== machine) return;
      this.#result = result;
      this.#returned.set();
    });
  }
}
