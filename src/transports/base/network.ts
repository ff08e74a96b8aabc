// The only place where the library calls `node:net`, `node:dgram` and `node:dns`, each of which loads on first use.
// `simulate` turns these calls aside beneath it, in Node's own modules.

import type { Socket as DatagramSocket, SocketOptions } from 'node:dgram';
import type { Server as Listener, LookupFunction, Socket } from 'node:net';
import { nodeModule } from '../../host/node/modules.js';
import { checkNotSimulated } from './simulated.js';

const net = (): typeof import('node:net') => nodeModule('node:net');
const dns = (): typeof import('node:dns') => nodeModule('node:dns');

/** A socket that is yet to `connect`. Like every stream socket here, it stays open for writing once its peer has ended. */
export function createSocket(): Socket {
  return new (net().Socket)({ allowHalfOpen: true }).setNoDelay();
}

/** A server that is yet to `listen`. */
export function createListener(accept: (socket: Socket) => void): Listener {
  return net().createServer({ allowHalfOpen: true, noDelay: true }, accept);
}

export function createDatagramSocket(options: SocketOptions): DatagramSocket {
  return nodeModule('node:dgram').createSocket(options);
}

export const systemLookup: LookupFunction = (host, options, done) => dns().lookup(host, options, done);

export function lookupService(
  host: string,
  port: number,
  done: (error: Error | null, host: string, service: string) => void,
): void {
  dns().lookupService(host, port, done);
}

/** Takes over the descriptor of a connected socket, or of a pipe that goes one way. */
export function socketOn(fd: number, mode: 'read' | 'write' | 'readwrite', readableHighWaterMark?: number): Socket {
  checkNotSimulated('A descriptor');
  if (mode === 'readwrite') return new (net().Socket)({ fd, allowHalfOpen: true });
  const options = { fd, readable: mode === 'read', writable: mode === 'write', readableHighWaterMark };
  return new (net().Socket)(options);
}

export const isIP = (host: string): boolean => net().isIP(host) !== 0;
export const isNodeSocket = (value: unknown): value is Socket => value instanceof net().Socket;
export const isListening = (value: unknown): boolean => value instanceof net().Server && value.listening;
