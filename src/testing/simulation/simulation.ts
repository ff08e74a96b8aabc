import { createTask } from '../../core/loop/loop.js';
import { uncancellable } from '../../core/scope/nested.js';
import { wait } from '../../tasks/combinators/wait.js';
import { checkFunction, checkNotDirect, checkOptions, show } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { CONDITION_NAMES, changeConditions, checkRange, type LinkConditions } from '../network/conditions.js';
import type { Link, Site } from '../network/fabric.js';
import { Machine } from '../network/machine.js';
import { Cluster } from './cluster.js';
import { causeFaults, FAULT_KINDS, type FaultKind, type FaultOptions } from './faults.js';
import { Host } from './host.js';

/** One host or several, each as itself or by its name. */
export type Hosts = Host | string | readonly (Host | string)[];

/** The option of a change to the links between hosts. */
export interface DirectionOption {
  /** Whether it concerns only what the first hosts send to the second. The default is false. */
  oneWay?: boolean | undefined;
}

const HOST_NAME = /^(?![\d.]+$|localhost$)[a-z\d_][\w.-]*$/i;
/** Their addresses are those of 10.0.0.0/16. */
const MOST_HOSTS = 65_000;

/**
 * The hosts and the network of one run of {@link simulate}. Where a method takes two sets of hosts, leaving out the
 * second means all other hosts, and leaving out both means every link.
 */
export class Simulation {
  readonly #cluster: Cluster;
  readonly #hosts = new Map<Site, Host>();

  /** @internal */
  constructor(cluster: Cluster) {
    checkNotDirect(cluster instanceof Cluster, 'Simulation', 'Use simulate(async (sim) => ...)');
    this.#cluster = cluster;
  }

  /** Starts a host that runs `main`, now and at each restart. If `main` throws, the run fails. */
  host<T>(name: string, main: () => T | PromiseLike<T>): Host<T> {
    const { sites } = this.#cluster.fabric;
    if (typeof name !== 'string' || !HOST_NAME.test(name)) {
      throw new TypeError(`host needs a host name but got ${show(name)}. Pass one such as 'db' or 'api.example.com'.`);
    }
    checkFunction('host', main, 'sim.host(name, %)');
    if (sites.has(name.toLowerCase()))
      throw new RangeError(`There is a host named ${name} already. Pick another name.`);
    if (sites.size > MOST_HOSTS) throw new RangeError(`A simulation has room for ${MOST_HOSTS} hosts. Make fewer.`);
    const host = new Host(this.#cluster, name, main);
    this.#hosts.set(this.#siteOf('host', name), host);
    return host;
  }

  /** Cuts the links. Datagrams are lost. A connection stalls, and fails with `ETIMEDOUT` if that lasts too long. */
  partition(from?: Hosts, to?: Hosts, options?: DirectionOption): void {
    this.#change('partition', from, to, options, { partitioned: true });
  }

  /** Undoes `partition`. Connections that have not timed out go on, and have lost nothing. */
  repair(from?: Hosts, to?: Hosts, options?: DirectionOption): void {
    this.#change('repair', from, to, options, { partitioned: false });
  }

  /** Keeps all that is sent over the links, and all that is on its way, from arriving. Nothing is lost. */
  hold(from?: Hosts, to?: Hosts, options?: DirectionOption): void {
    this.#change('hold', from, to, options, { held: true });
  }

  /** Undoes `hold`, so that what was held arrives. */
  release(from?: Hosts, to?: Hosts, options?: DirectionOption): void {
    this.#change('release', from, to, options, { held: false });
  }

  /** Breaks the open connections, at both ends, with `ECONNRESET`. What was on its way is lost. */
  reset(from?: Hosts, to?: Hosts): void {
    const pairs = this.#pairs('reset', from, to, false);
    for (const [site, other] of pairs) {
      const machine = Machine.at(site);
      for (const [breakOff, peer] of [...(machine?.connections ?? [])]) if (peer === other) breakOff();
    }
  }

  /** Changes the latency and the other conditions of the links. Those that are not given stay as they are. */
  setLink(from: Hosts, to: Hosts | undefined, options: LinkConditions & DirectionOption): void {
    const { fabric } = this.#cluster;
    checkOptions('setLink', options, '{ latency: 50 }');
    checkOptionNames('setLink', options, [...CONDITION_NAMES, 'oneWay']);
    changeConditions('setLink', fabric.conditions, options);
    for (const pair of this.#pairs('setLink', from, to, Boolean(options.oneWay))) {
      const link = fabric.link(...pair);
      link.conditions = changeConditions('setLink', link.conditions, options);
    }
  }

  /** Runs `fn` while the seed causes faults, one at a time. By when it gives the outcome of `fn`, the last is mended. */
  async withFaults<T>(fn: () => T | PromiseLike<T>, options: FaultOptions = {}): Promise<T> {
    checkFunction('withFaults', fn);
    checkOptions('withFaults', options, "{ kinds: ['reset'] }");
    checkOptionNames('withFaults', options, ['kinds', 'hosts', 'interval', 'duration']);
    const { kinds = FAULT_KINDS, hosts = [...this.#hosts.values()] } = options;
    if (!Array.isArray(kinds) || kinds.length === 0 || kinds.some((kind) => !FAULT_KINDS.includes(kind))) {
      throw new RangeError(`The kinds of withFaults got ${show(kinds)}. Pass a list of ${FAULT_KINDS.join(', ')}.`);
    }
    checkRange('The interval of withFaults', options.interval ?? 0);
    checkRange('The duration of withFaults', options.duration ?? 0);
    const victims = this.#sitesOf('withFaults', hosts).map((site) => this.#hosts.get(site));
    if (victims.length === 0 || victims.includes(undefined)) {
      throw new RangeError('withFaults needs hosts other than main. Make them with sim.host first.');
    }
    const cause = (): (() => void) => this.#cause(this.#pick(kinds), this.#pick(victims) as Host);
    const faults = createTask(() => causeFaults(options, this.#cluster.fabric.random, cause), { name: 'faults' });
    try {
      return await fn();
    } finally {
      faults.cancel();
      await uncancellable(() => wait([faults]));
    }
  }

  /** A number from 0 up to 1 that the seed decides. Under `simulate`, `Math.random` gives these too. */
  random(): number {
    return this.#cluster.random();
  }

  /** Adds a line of your own to the messages that a failure prints. */
  log(text: string): void {
    this.#cluster.fabric.note(`${text}`);
  }

  #pick<T>(choices: readonly T[]): T {
    return choices[Math.floor(this.#cluster.fabric.random() * choices.length)] as T;
  }

  /** Causes a fault, and returns what mends it. One that the test has caused by hand is the test's to mend. */
  #cause(kind: FaultKind, victim: Host): () => void {
    if (kind === 'crash') {
      const wasRunning = victim.running;
      victim.crash();
      return () => wasRunning && !victim.running && !this.#cluster.ended && victim.restart();
    }
    const { fabric } = this.#cluster;
    const own = this.#siteOf(kind, victim);
    const other = this.#pick([...fabric.sites.values()].filter((site) => site !== own));
    const [from, to] = this.#pick([[own.name, other.name] as const, [other.name, own.name] as const]);
    const direction = { oneWay: this.#pick([true, false]) };
    const state = kind === 'hold' ? 'held' : 'partitioned';
    if (kind === 'reset') this.reset(from, to);
    if (kind === 'reset' || fabric.link(own, other)[state] || fabric.link(other, own)[state]) return () => {};
    this[kind](from, to, direction);
    return () => this[kind === 'hold' ? 'release' : 'repair'](from, to, direction);
  }

  #change(
    action: string,
    from: Hosts | undefined,
    to: Hosts | undefined,
    options: DirectionOption = {},
    state: Partial<Link>,
  ): void {
    const { fabric } = this.#cluster;
    checkOptions(action, options, '{ oneWay: true }');
    checkOptionNames(action, options, ['oneWay']);
    for (const pair of this.#pairs(action, from, to, Boolean(options.oneWay)))
      Object.assign(fabric.link(...pair), state);
    fabric.retryStalled();
  }

  /** The directions between two sets of hosts. It notes that `action` is done to them. */
  #pairs(action: string, from: Hosts | undefined, to: Hosts | undefined, oneWay: boolean): [Site, Site][] {
    const { fabric } = this.#cluster;
    const [senders, receivers] = [this.#sitesOf(action, from), this.#sitesOf(action, to)];
    const others =
      to === undefined && from !== undefined ? receivers.filter((site) => !senders.includes(site)) : receivers;
    const pairs = senders.flatMap((site) =>
      others.filter((other) => other !== site).map((other): [Site, Site] => [site, other]),
    );
    const names = (sites: Site[]): string => sites.map(({ name }) => name).join(', ');
    fabric.note(
      from === undefined && to === undefined
        ? `${action} all`
        : `${action} ${names(senders)} ${oneWay ? '→' : '↔'} ${names(others)}`,
    );
    return oneWay
      ? pairs
      : pairs.flatMap(([site, other]): [Site, Site][] => [
          [site, other],
          [other, site],
        ]);
  }

  #sitesOf(action: string, hosts: Hosts | undefined): Site[] {
    if (hosts === undefined) return [...this.#cluster.fabric.sites.values()];
    return [hosts].flat().map((host) => this.#siteOf(action, host));
  }

  #siteOf(action: string, host: Host | string): Site {
    const { sites } = this.#cluster.fabric;
    const name = host instanceof Host ? host.name : host;
    const site = typeof name === 'string' ? sites.get(name.toLowerCase()) : undefined;
    if (site !== undefined) return site;
    throw new RangeError(`${action} got the unknown host ${show(host)}. Pass one of ${[...sites.keys()].join(', ')}.`);
  }
}
