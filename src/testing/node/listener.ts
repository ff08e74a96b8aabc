// Makes a `net.Server` listen on a simulated machine.
import { type ListenOptions, type Server, Socket } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import { onAbort } from '../../util/abort.js';
import { type Address, addressInfo } from '../network/addresses.js';
import type { Endpoint } from '../network/endpoint.js';
import type { Machine } from '../network/machine.js';
import { mute } from './emitters.js';
import { withAddress } from './resolver.js';
import { SocketDriver } from './stream-socket.js';
import { acceptSecurely } from './tls.js';

/** The fields in which a server keeps its state. Node's cluster module also gives it a handle made in JavaScript. */
interface ServerState {
  _handle: object | null;
  _pipeName: string | undefined;
  _connections: number;
  allowHalfOpen: boolean;
  highWaterMark: number;
  pauseOnConnect: boolean;
}

export type ListenRequest = ListenOptions & { reusePort?: boolean };

export function listenOn(machine: Machine, server: Server, request: ListenRequest): void {
  const state = server as Server & ServerState;
  const run = machine.captureContext();
  const letGo = (): void => mute(server);

  const accept = (endpoint: Endpoint): void =>
    run(() => {
      if (state._connections >= (server.maxConnections ?? Infinity)) {
        const [local, remote] = [addressInfo(endpoint.local), addressInfo(endpoint.remote)];
        endpoint.close(false);
        server.emit('drop', {
          ...{ localAddress: local.address, localPort: local.port, localFamily: local.family },
          ...{ remoteAddress: remote.address, remotePort: remote.port, remoteFamily: remote.family },
        });
        return;
      }
      const { allowHalfOpen, highWaterMark } = state;
      const options = { allowHalfOpen, readableHighWaterMark: highWaterMark, writableHighWaterMark: highWaterMark };
      const socket = Object.assign(new Socket(options), { server, _server: server });
      new SocketDriver(machine, socket).attach(endpoint);
      state._connections++;
      if (state.pauseOnConnect) socket.pause();
      else socket.read(0);
      if (server instanceof TlsServer) acceptSecurely(server, socket);
      else server.emit('connection', socket);
    });

  const bind = (wanted: Address): void => {
    const { ipv6Only, reusePort } = request;
    const bound = machine.listeners.bind('listen', accept, { ...wanted, ipv6Only, reusePort });
    const getsockname = (out: object): number => {
      Object.assign(out, addressInfo(bound));
      return 0;
    };
    const close = (): void => {
      machine.listeners.unbind(accept);
      machine.onStop.delete(letGo);
    };
    state._pipeName = request.path;
    state._handle = { close, ref() {}, unref() {}, ...(bound.port !== undefined && { getsockname }) };
    machine.onStop.add(letGo);
    const { signal } = request;
    if (signal?.aborted) server.close();
    else if (signal)
      server.once(
        'close',
        onAbort(signal, () => server.close()),
      );
    machine.soon('a server listens', () => server.listening && server.emit('listening'));
  };
  const fail = (error: Error): void => machine.soon('a server cannot listen', () => server.emit('error', error));
  const port = Number(request.port ?? 0);

  if (request.host) {
    withAddress(machine, request.host, {}, (address) => bind({ address, port }), fail);
    return;
  }
  try {
    bind(request.path ? { address: request.path } : { address: '::', port });
  } catch (error) {
    fail(error as Error);
  }
}
