import { AsyncLocalStorage } from 'node:async_hooks';
import { captureContext, detached } from '../../core/scope/context.js';
import type { RootScope } from '../../core/scope/root.js';
import { type Address, isLoopback, loopbackOf } from './addresses.js';
import type { Fabric, Site } from './fabric.js';
import { PortTable } from './port-table.js';

/** Which machine the running code is on. */
export const machines: AsyncLocalStorage<Machine> = new AsyncLocalStorage();
let lastId = 0;

/** A socket that listens, as the network sees it. It takes an `Endpoint`. */
export type Accept = (endpoint: never) => void;
/** A bound UDP socket, as the network sees it. */
export type Receive = (data: Buffer, from: Address) => void;

/** One life of a host, from its start to its crash: its tasks, which are those of `root`, and its sockets. */
export class Machine {
  readonly id = ++lastId;
  readonly fabric: Fabric;
  readonly site: Site;
  readonly root: RootScope;
  readonly listeners: PortTable<Accept>;
  readonly datagramSockets: PortTable<Receive>;
  /** Its open connections, by what resets each. */
  readonly connections = new Map<() => void, Site>();
  /** What lets go of Node's objects when it stops. These must call none of the program's code. */
  readonly onStop = new Set<() => void>();
  /** Fails the run because the program asked for what is not simulated, and throws. */
  readonly refuse: (what: string, remedy: string) => never;
  /** Stands for `Math.random`. */
  readonly random: () => number;

  constructor(fabric: Fabric, site: Site, root: RootScope, services: Pick<Machine, 'refuse' | 'random'>) {
    this.fabric = fabric;
    this.site = site;
    this.root = root;
    this.listeners = new PortTable(site.address);
    this.datagramSockets = new PortTable(site.address);
    this.refuse = services.refuse;
    this.random = services.random;
    site.machine = this;
  }

  static at(site: Site): Machine | undefined {
    return site.machine as Machine | undefined;
  }

  get running(): boolean {
    return this.site.machine === this;
  }

  stop(): void {
    this.site.machine = undefined;
    for (const letGo of this.onStop) letGo();
    this.onStop.clear();
  }

  /** The address from which it sends to `target`. */
  sourceFor(target: string): string {
    return isLoopback(target) ? loopbackOf(target) : this.site.address;
  }

  /** Gives a function that runs code on this machine, with the caller's stores and in no task, unless it has stopped. */
  captureContext(): (fn: () => void) => void {
    const context = machines.run(this, () => detached(captureContext, this.root));
    return (fn) => this.running && context.runInAsyncScope(fn);
  }

  /** Calls `fn` on this machine, later but with no time gone by. */
  soon(description: string, fn: () => void): void {
    const run = this.captureContext();
    this.fabric.at(this.fabric.now, description, () => run(fn), this);
  }
}
