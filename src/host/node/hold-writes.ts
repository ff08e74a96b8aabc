import type { Socket } from 'node:net';

/**
 * Keeps what is written to `socket` from being sent, and returns a function that lets it go. `cork` would not do, since
 * the `end` of an HTTP request uncorks its socket. A stream makes no further write until the held one has finished.
 */
export function holdWrites(socket: Socket): () => void {
  const own = Object.getOwnPropertyDescriptor(socket, '_writeGeneric');
  let held: unknown[] | undefined;
  Reflect.set(socket, '_writeGeneric', (...args: unknown[]) => {
    held = args;
  });
  return () => {
    if (own === undefined) Reflect.deleteProperty(socket, '_writeGeneric');
    else Object.defineProperty(socket, '_writeGeneric', own);
    if (held !== undefined && !socket.destroyed) Reflect.apply(Reflect.get(socket, '_writeGeneric'), socket, held);
    held = undefined;
  };
}
