// Connects a socket, racing the addresses of a host.

import type { NetConnectOpts, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { detached } from '../../core/scope/context.js';
import { suspend } from '../../core/wait/suspend.js';
import type { AddressInfo } from '../base/dns.js';
import { createSocket } from '../base/network.js';
import { codeOf, ignore, systemError } from '../base/node.js';
import { type NetworkTimer, setNetworkTimer } from '../base/simulated.js';

/** Alternates between the families, so that a broken one holds up at most one attempt at a time (RFC 8305). */
export function interleave(addresses: AddressInfo[]): AddressInfo[] {
  const first = addresses.filter(({ family }) => family === addresses[0]?.family);
  const second = addresses.filter((address) => !first.includes(address));
  return addresses.flatMap((_, index) => [first[index], second[index]].filter((one) => one !== undefined));
}

/**
 * Connects to the first of `targets` that answers. Each attempt starts when the one before has failed, or has had
 * `delay` milliseconds. Unlike with Node's `autoSelectFamily`, a slow attempt stays in the race.
 * Whatever happens, no socket but the one returned stays open.
 */
export function dial(label: string, targets: NetConnectOpts[], delay: number): Promise<Socket> {
  const race = (resolve: (socket: Socket) => void, reject: (error: unknown) => void): (() => void) => {
    const attempts = new Set<Socket>();
    const errors: Error[] = [];
    let started = 0;
    let timer: NetworkTimer | undefined;

    const abandon = (): void => {
      timer?.close();
      for (const socket of attempts) socket.destroy();
      attempts.clear();
    };
    const fail = (index: number, error: Error): void => {
      errors[index] = error;
      if (started < targets.length) startNext();
      else if (attempts.size === 0) reject(combine(label, errors));
    };
    const startNext = (): void => {
      const index = started++;
      timer?.close();
      if (started < targets.length && delay < 2 ** 31) timer = setNetworkTimer(startNext, delay);
      const socket = createSocket();
      attempts.add(socket);
      socket.on('error', (error) => attempts.delete(socket) && fail(index, error));
      try {
        socket.connect(targets[index] as NetConnectOpts, () => {
          if (!attempts.delete(socket)) return;
          abandon();
          resolve(socket);
        });
      } catch (error) {
        socket.destroy(error as Error);
      }
    };
    startNext();
    return abandon;
  };
  return suspend<Socket>((resolve, reject) => detached(() => race(resolve, reject)), waitOptions(label));
}

/** Waits for a socket that someone else began to connect. If that fails or is cancelled, it is destroyed. */
export function whenConnected(socket: Duplex): Promise<Duplex> {
  return suspend<Duplex>((resolve, reject) => {
    const closed = (): void => reject(socket.errored ?? systemError('ERR_SOCKET_CLOSED', 'The socket is closed'));
    socket.on('error', ignore);
    if (socket.destroyed) closed();
    else if ((socket as Socket).connecting) socket.once('connect', () => resolve(socket)).once('close', closed);
    else resolve(socket);
    return () => socket.destroy();
  }, waitOptions('its socket'));
}

function waitOptions(label: string) {
  return { label: `a connection to ${label}`, outside: true, giveBack: (socket: Duplex) => void socket.destroy() };
}

/** As Node does, several failures become an `AggregateError` with a `code`. An unusable family's is the least telling. */
function combine(label: string, errors: Error[]): Error {
  if (errors.length === 1) return errors[0] as Error;
  const unusable = ['EADDRNOTAVAIL', 'EAFNOSUPPORT', 'ENETUNREACH'];
  const code = codeOf(errors.find((error) => !unusable.includes(codeOf(error) ?? '')) ?? errors[0]);
  const message = `No address of ${label} could be reached: ${errors.map((error) => error.message).join('; ')}`;
  return Object.assign(new AggregateError(errors, message), { code });
}
