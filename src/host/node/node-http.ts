// Follows the requests of node:http and node:https, which are behind axios, got, superagent and node-fetch.
import { AsyncResource } from 'node:async_hooks';
import { subscribe } from 'node:diagnostics_channel';
import type { ClientRequest, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { OutgoingRequest } from '../host.js';
import { holdWrites } from './hold-writes.js';

type PublishedRequest = ClientRequest & { res?: IncomingMessage | null };

class NodeRequest implements OutgoingRequest {
  readonly certain = true;
  readonly size = undefined;
  onEnd: (() => void) | undefined = undefined;
  readonly #request: PublishedRequest;
  #release: (() => void) | undefined = undefined;

  constructor(request: PublishedRequest) {
    this.#request = request;
    request.once('close', () => this.onEnd?.());
  }

  get method(): string {
    return this.#request.method;
  }

  get url(): string {
    const request = this.#request;
    // The path of a request to a proxy is a whole URL.
    if (!request.path.startsWith('/')) return request.path;
    return `${request.protocol}//${request.getHeader('host') ?? request.host}${request.path}`;
  }

  get answered(): boolean {
    return Boolean(this.#request.res);
  }

  hangUp(error: Error): boolean {
    const request = this.#request;
    if (request.destroyed) return false;
    // Node would report the error in the context of the socket, and a retry that began there would be nobody's.
    if (!Object.hasOwn(request, 'emit')) request.emit = AsyncResource.bind(request.emit, 'asyncio-ts', request);
    // Whoever reads the body then gets this error too, and not a connection reset that would be worth a retry.
    // The listener also keeps the error from being uncaught, if the caller has none.
    request.on('error', () => request.res?.complete === false && request.res.destroy(error));
    request.destroy(error);
    return true;
  }

  hold(): void {
    const request = this.#request;
    const hold = (socket: Socket): void => {
      this.#release = holdWrites(socket);
    };
    this.#release = () => request.off('socket', hold);
    if (request.socket) hold(request.socket);
    else request.prependOnceListener('socket', hold);
  }

  send(): void {
    this.#release?.();
  }

  refuse(error: Error): () => void {
    const request = this.#request;
    const events: [name: string | symbol, ...args: unknown[]][] = [];
    request.emit = (...event: (typeof events)[number]) => events.push(event) > 0;
    this.hangUp(error);
    this.send();
    return () => {
      Reflect.deleteProperty(request, 'emit');
      for (const event of events) request.emit(...event);
    };
  }
}

export function followNodeHttp(wanted: () => boolean, onStart: (request: OutgoingRequest) => void): void {
  // Node 20 publishes a request only once it has been written.
  const name = process.versions.node.startsWith('20.') ? 'http.client.request.start' : 'http.client.request.created';
  subscribe(name, (message) => {
    const { request } = message as { request: PublishedRequest };
    // An upgrade or a tunnel becomes a socket that others may share.
    if (wanted() && !request.hasHeader('upgrade') && request.method !== 'CONNECT') onStart(new NodeRequest(request));
  });
}
