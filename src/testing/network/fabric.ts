// What lies between the hosts: their names, the links, and the passing of time.
import type { Scheduler } from '../../core/scheduler/scheduler.js';
import type { Timer, TimerTarget } from '../../core/scheduler/timers.js';
import { isLoopback, isWildcard } from './addresses.js';
import { type Conditions, drawFrom, LOOPBACK_CONDITIONS } from './conditions.js';

/** A place on the network. It outlasts the crashes of its host. */
export interface Site {
  readonly name: string;
  readonly address: string;
  /** The machine that runs there now, if one does. */
  machine: object | undefined;
}

/** One direction between two sites. */
export interface Link {
  conditions: Conditions;
  partitioned: boolean;
  held: boolean;
  /** When the last datagram that keeps its place arrives. */
  lastArrival: number;
}

export class Fabric {
  readonly scheduler: Scheduler;
  readonly random: () => number;
  /** Adds a line to the record of messages. */
  readonly note: (text: string) => void;
  readonly sites = new Map<string, Site>();
  /** Of the links that have not been used yet. */
  conditions: Conditions;
  readonly #links = new Map<string, Link>();
  readonly #stalled = new Set<() => void>();

  constructor(scheduler: Scheduler, conditions: Conditions, random: () => number, note: (text: string) => void) {
    this.scheduler = scheduler;
    this.conditions = conditions;
    this.random = random;
    this.note = note;
  }

  get now(): number {
    return this.scheduler.clock.now();
  }

  addSite(name: string): Site {
    const number = this.sites.size + 1;
    const site = { name, address: `10.0.${number >> 8}.${number & 255}`, machine: undefined };
    this.sites.set(name.toLowerCase(), site);
    return site;
  }

  /** Where a packet from `origin` to `address` goes. */
  route(origin: Site, address: string): Site | undefined {
    if (isLoopback(address) || isWildcard(address)) return origin;
    return [...this.sites.values()].find((site) => site.address === address);
  }

  link(from: Site, to: Site): Link {
    const key = `${from.address} ${to.address}`;
    const conditions = from === to ? LOOPBACK_CONDITIONS : this.conditions;
    const link = this.#links.get(key) ?? { conditions, partitioned: false, held: false, lastArrival: 0 };
    this.#links.set(key, link);
    return link;
  }

  latencyOf(link: Link): number {
    return drawFrom(link.conditions.latency, this.random);
  }

  happens(chance: number): boolean {
    return chance > 0 && this.random() < chance;
  }

  /** Calls `fn` at `when`, as a step of its own, so that all which it sets off happens before the next. */
  at(when: number, description: string, fn: () => void, orderGroup?: unknown): Timer {
    const event: TimerTarget & { narration: string } = {
      narration: description,
      orderGroup,
      describe: () => description,
      onTimer: () => {
        this.scheduler.beginStep(event);
        fn();
      },
    };
    return this.scheduler.setTimer(when, event);
  }

  /** Calls `retry` once, when some link or host has come back. */
  stall(retry: () => void): void {
    this.#stalled.add(retry);
  }

  retryStalled(): void {
    const retries = [...this.#stalled];
    this.#stalled.clear();
    for (const retry of retries) retry();
  }
}
