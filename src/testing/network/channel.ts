import type { Timer } from '../../core/scheduler/timers.js';
import { Deque } from '../../util/deque.js';
import type { Fabric, Link, Site } from './fabric.js';
import type { Machine } from './machine.js';

interface Packet {
  readonly due: number;
  readonly arrive: () => void;
}

/** One direction of a connection. As TCP does, it keeps its packets in order, and sends lost ones again. */
export class Channel {
  readonly link: Link;
  /** Within one machine, what is sent is in the other end's buffer at once. */
  readonly local: boolean;
  readonly #fabric: Fabric;
  readonly #sender: Machine;
  readonly #target: Site;
  readonly #description: string;
  readonly #onTimeout: () => void;
  /** For how many milliseconds it sends a lost packet again. */
  patience: number;
  /** The packet that arrives next, and those behind it. */
  #first: Packet | undefined;
  #rest = new Deque<Packet>();
  #arrival: Timer | undefined;
  #timeout: Timer | undefined;

  constructor(sender: Machine, target: Site, patience: number, onTimeout: () => void) {
    this.#fabric = sender.fabric;
    this.#sender = sender;
    this.#target = target;
    this.#description = `a packet from ${sender.site.name} to ${target.name} is due`;
    this.#onTimeout = onTimeout;
    this.patience = patience;
    this.local = sender.site === target;
    this.link = sender.fabric.link(sender.site, target);
  }

  /** Whether another packet arrives at this very moment. */
  get hasMoreNow(): boolean {
    return this.#first !== undefined && this.#first.due <= this.#fabric.now;
  }

  send(arrive: () => void): void {
    if (this.local) {
      arrive();
      return;
    }
    const packet = { due: this.#fabric.now + this.#fabric.latencyOf(this.link), arrive };
    if (this.#first === undefined) this.#expect(packet);
    else this.#rest.push(packet);
  }

  /** Drops all that is on its way. */
  clear(): void {
    this.#first = undefined;
    this.#rest = new Deque();
    if (this.#arrival !== undefined) this.#fabric.scheduler.clearTimer(this.#arrival);
    this.#clearTimeout();
  }

  #expect(packet: Packet | undefined, when = packet?.due ?? 0): void {
    this.#first = packet;
    this.#arrival = packet && this.#fabric.at(when, this.#description, () => this.#arrive(packet));
  }

  #arrive(packet: Packet): void {
    const fabric = this.#fabric;
    const lost = this.link.partitioned || this.#target.machine === undefined;
    if (!lost || this.link.held) this.#clearTimeout();
    if (!lost && !this.link.held) {
      this.#expect(this.#rest.size > 0 ? this.#rest.shift() : undefined);
      packet.arrive();
      return;
    }
    if (!this.link.held) {
      this.#timeout ??= fabric.at(fabric.now + this.patience, 'a connection times out', () => {
        this.clear();
        this.#onTimeout();
      });
    }
    const held = this.link.held;
    fabric.stall(() => {
      // A packet that is held is still out there, but nobody is left to repeat one that a crashed machine lost.
      if (!held && !this.#sender.running) this.clear();
      if (this.#first === packet) this.#expect(packet, fabric.now + fabric.latencyOf(this.link));
    });
  }

  #clearTimeout(): void {
    if (this.#timeout !== undefined) this.#fabric.scheduler.clearTimer(this.#timeout);
    this.#timeout = undefined;
  }
}
