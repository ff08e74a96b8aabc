// Carries datagrams, which unlike a stream's packets may be lost, repeated and reordered.
import type { Address } from './addresses.js';
import type { Site } from './fabric.js';
import { Machine, type Receive } from './machine.js';
import { preview } from './preview.js';

/** A datagram that is held up takes this many times as long, at most. */
const LONGEST_DETOUR = 5;

export interface Datagram {
  readonly data: Buffer;
  readonly from: Address;
  readonly to: Address;
  /** Called when word comes back that no socket has the port. */
  onRefused(): void;
}

export function sendDatagram(sender: Machine, target: Site, datagram: Datagram): void {
  const { fabric, site } = sender;
  const { data, from, to } = datagram;
  const link = fabric.link(site, target);
  const description = `a datagram from ${site.name} to ${target.name} is due`;
  const note = (fate: string): void =>
    fabric.note(`${site.name}:${from.port} → ${target.name}:${to.port} datagram ${preview(data)}${fate}`);

  const depart = (): void => {
    const latency = fabric.latencyOf(link);
    if (fabric.happens(link.conditions.reorder)) {
      fabric.at(
        fabric.now + latency + Math.ceil((latency || 1) * LONGEST_DETOUR * fabric.random()),
        description,
        arrive,
      );
      return;
    }
    link.lastArrival = Math.max(link.lastArrival, fabric.now + latency);
    fabric.at(link.lastArrival, description, arrive, link);
  };

  const arrive = (): void => {
    const machine = Machine.at(target);
    if (link.held) fabric.stall(depart);
    else if (machine === undefined || link.partitioned || fabric.happens(link.conditions.loss)) note(' is lost');
    else deliver(machine.datagramSockets.find(to, from));
  };

  const deliver = (receive: Receive | undefined): void => {
    const back = fabric.link(target, site);
    note(receive === undefined ? ' is refused' : '');
    if (receive !== undefined) receive(Buffer.from(data), from);
    else if (!back.partitioned && !back.held)
      fabric.at(fabric.now + fabric.latencyOf(back), 'a refusal comes back', datagram.onRefused);
  };

  depart();
  if (fabric.happens(link.conditions.repeat)) depart();
}
