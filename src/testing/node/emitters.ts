import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { nextTick } from '../../host/node/timers.js';

/** Gives `target` the methods and accessors of `members` as its own, over those of its class. */
export function override(target: object, members: object): void {
  Object.defineProperties(target, Object.getOwnPropertyDescriptors(members));
}

/** From now on `emitter` calls no listener, as befits an object of a host that has crashed. */
export function mute(emitter: EventEmitter): void {
  emitter.emit = () => false;
}

/** Mutes a socket that will never close, and has Node's HTTP let go of it, or it would keep its whole run in memory. */
export function abandon(socket: Socket & { parser?: { remove?(): void; close?(): void } | null }): void {
  override(socket, { writable: false });
  socket.emit('agentRemove');
  mute(socket);
  // The crash may come from within the parser's own call.
  nextTick(() => {
    socket.parser?.remove?.();
    socket.parser?.close?.();
  });
}

/** Reads the arguments of `connect` or `listen`, which take options, a path, or a port and a host. */
export function socketArguments<O>(args: unknown[]): [options: O, callback: (() => void) | undefined] {
  // Node passes on arguments that it has read already as one array.
  const [first, second, ...rest] = Array.isArray(args[0]) ? args[0] : args;
  const callback = [first, second, ...rest].findLast((argument) => typeof argument === 'function');
  if (typeof first === 'object' && first !== null) return [first, callback];
  if (typeof first === 'string' && Number.isNaN(Number(first))) return [{ path: first } as O, callback];
  const port = typeof first === 'function' ? undefined : first;
  return [{ port, host: typeof second === 'string' ? second : undefined } as O, callback];
}
