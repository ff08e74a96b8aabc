// Where there are no real pipes, this gives a child's stdout and stderr one socket to share. Node offers no way to make
// a pair, so it connects to a server that lives for that one connection.
import type { Socket } from 'node:net';
import { detached } from '../../core/scope/context.js';
import { suspend } from '../../core/wait/suspend.js';
import { createListener, createSocket } from '../../transports/base/network.js';
import { ignore, systemError } from '../../transports/base/node.js';

/** The two ends of one connection. */
export interface SocketPair {
  readonly ours: Socket;
  readonly theirs: Socket;
}

function pathFor(name: string): string {
  // Linux's abstract names need no writable folder, and leave nothing behind.
  if (process.platform === 'linux') return `\0${name}`;
  return process.platform === 'win32' ? `\\\\.\\pipe\\${name}` : `/tmp/${name}`;
}

export function closeSocketPair({ ours, theirs }: SocketPair): void {
  ours.destroy();
  theirs.destroy();
}

function connect(resolve: (pair: SocketPair) => void, reject: (error: Error) => void): () => void {
  const path = pathFor(`asyncio-ts-${crypto.randomUUID()}`);
  // Any local process could see the name and connect. Only our own end knows this.
  const secret = crypto.randomUUID();
  const sockets = new Set<Socket>();

  const close = (): void => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  const fail = (error: Error): void => {
    close();
    reject(error);
  };
  const server = createListener((theirs) => {
    sockets.add(theirs.on('error', ignore));
    theirs.once('data', (data) => {
      if (String(data) !== secret) return;
      for (const socket of [ours.off('close', onDropped), theirs]) sockets.delete(socket);
      close();
      resolve({ ours, theirs });
    });
  });
  // Out of descriptors, libuv accepts a connection only to close it.
  const onDropped = (): void => fail(systemError('EMFILE', 'too many open files'));
  // In a cluster, only an exclusive server listens at once and by itself.
  server.on('error', fail).listen({ path, exclusive: true });
  const ours = createSocket()
    .connect(path)
    .on('error', (error: NodeJS.ErrnoException) => {
      if (error.code !== 'ECONNRESET' && error.code !== 'EPIPE') fail(error);
    });
  sockets.add(ours.on('close', onDropped));
  ours.write(secret);
  return close;
}

/** Opens a pair. If cancelled, nothing is left open. */
export function openSocketPair(label: string): Promise<SocketPair> {
  return suspend<SocketPair>((resolve, reject) => detached(() => connect(resolve, reject)), {
    label,
    outside: true,
    giveBack: closeSocketPair,
  });
}
