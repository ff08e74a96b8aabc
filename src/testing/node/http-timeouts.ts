// Node's HTTP server times slow requests by a real clock that cannot be replaced. This keeps those limits on virtual time.
import type { IncomingMessage, Server } from 'node:http';
import type { Socket } from 'node:net';
import { systemError } from '../../transports/base/node.js';
import { VirtualTimeout } from '../clock/virtual-timeout.js';
import type { Machine } from '../network/machine.js';
import { mute } from './emitters.js';

/** Node's own check then never comes. */
const NEVER = 2 ** 31 - 1;

const watches = new WeakMap<Socket, RequestWatch>();

/** The limits of the request that is arriving on one connection. */
class RequestWatch {
  readonly #server: Server;
  readonly #socket: Socket;
  #request: IncomingMessage | undefined;
  #timeouts: VirtualTimeout[] = [];

  constructor(server: Server, socket: Socket) {
    this.#server = server;
    this.#socket = socket;
    this.#begin();
    socket.prependListener('data', () => this.#request?.complete && this.#begin());
    socket.once('close', () => this.end());
  }

  onHeaders(request: IncomingMessage): void {
    this.#request = request;
  }

  end(): void {
    this.#request = undefined;
    for (const timeout of this.#timeouts.splice(0)) timeout.close();
  }

  #begin(): void {
    this.end();
    this.#limit(this.#server.headersTimeout, () => this.#request !== undefined);
    this.#limit(this.#server.requestTimeout, () => this.#request?.complete === true);
  }

  #limit(ms: number, arrived: () => boolean): void {
    // The server answers this error with a 408, as it does when its own check raises it.
    const expire = (): unknown =>
      this.#socket.emit('error', systemError('ERR_HTTP_REQUEST_TIMEOUT', 'Request timeout'));
    if (ms > 0) this.#timeouts.push(new VirtualTimeout(() => arrived() || this.#socket.destroyed || expire(), ms));
  }
}

/** Sees each event of an HTTP server on `machine`, just before its listeners do. */
export function onServerEvent(machine: Machine, server: Server, [event, subject]: unknown[]): void {
  const request = subject as IncomingMessage;
  switch (event) {
    case 'listening':
      Object.assign(server, { connectionsCheckingInterval: NEVER });
      // The timer of that check would keep the server, and with it the whole run, in memory.
      machine.onStop.add(() => {
        mute(server);
        machine.onStop.add(() => server.close());
      });
      break;
    case 'connection':
    case 'secureConnection':
      watches.set(subject as Socket, new RequestWatch(server, subject as Socket));
      break;
    case 'request':
    case 'checkContinue':
    case 'checkExpectation':
      watches.get(request.socket)?.onHeaders(request);
      break;
    case 'upgrade':
    case 'connect':
      watches.get(request.socket)?.end();
  }
}
