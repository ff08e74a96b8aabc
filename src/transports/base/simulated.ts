// All that the library knows of `simulate`, which otherwise works beneath it, on Node's own sockets.
import type { TLSSocket } from 'node:tls';
import { setTimeout } from '../../host/node/timers.js';

export interface NetworkTimer {
  refresh(): unknown;
  close(): unknown;
}

interface SimulatedHost {
  setTimeout(fn: () => void, ms: number): NetworkTimer;
  /** Stands in for a TLS handshake. */
  secure(socket: object, options: object, done: (secure: TLSSocket) => void): void;
  refuse(what: string, remedy: string): never;
}

/** `current` is set only while a simulation runs. It gives the host of the calling code, if that has one. */
export const simulation: { current: (() => SimulatedHost | undefined) | undefined } = { current: undefined };

/** A timer on the clock by which the network runs: the real one, whatever the loop's is, except in a simulation. */
export function setNetworkTimer(fn: () => void, ms: number): NetworkTimer {
  return simulation.current?.()?.setTimeout(fn, ms) ?? setTimeout(fn, ms);
}

/** For what would leave a simulation by a way that it cannot see. */
export function checkNotSimulated(what: string): void {
  simulation.current?.()?.refuse(what, 'Put a mock in its place.');
}
