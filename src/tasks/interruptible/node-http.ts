// Follows the requests of node:http and node:https, which are behind axios, got, superagent and node-fetch.
import { subscribe } from 'node:diagnostics_channel';
import type { ClientRequest, IncomingMessage } from 'node:http';
import { currentInterruptible, describeRequest, ForeignRequest } from './requests.js';
import type { InterruptibleScope } from './scope.js';

type PublishedNodeRequest = ClientRequest & { res?: IncomingMessage | null };

function ignore(): void {}

class NodeRequest extends ForeignRequest {
  protected readonly certain = true;
  readonly #request: PublishedNodeRequest;

  constructor(interruptible: InterruptibleScope, request: PublishedNodeRequest) {
    super(interruptible);
    this.#request = request;
    request.once('close', () => this.end());
  }

  protected describe(): string {
    const request = this.#request;
    return describeRequest(
      request.method,
      `${request.protocol}//${request.getHeader('host') ?? request.host}`,
      request.path,
    );
  }

  protected hangUp(error: Error): void {
    const request = this.#request;
    if (request.destroyed) return;
    // Whoever reads the body then gets this error too, and not a connection reset that would be worth a retry.
    // The listener also keeps the error from being uncaught, if the caller has none.
    request.on('error', () => request.res?.complete === false && request.res.destroy(error));
    request.destroy(error);
  }

  protected withhold(error: Error): () => void {
    const request = this.#request;
    const events: [name: string | symbol, ...args: unknown[]][] = [];
    request.emit = (...event: (typeof events)[number]) => events.push(event) > 0;
    this.hangUp(error);
    return () => {
      Reflect.deleteProperty(request, 'emit');
      request.on('error', ignore);
      for (const event of events) request.emit(...event);
    };
  }
}

function onRequest(message: unknown): void {
  const interruptible = currentInterruptible();
  const { request } = message as { request: PublishedNodeRequest };
  // An upgrade or a tunnel becomes a socket that others may share.
  if (interruptible === undefined || request.hasHeader('upgrade') || request.method === 'CONNECT') return;
  new NodeRequest(interruptible, request).begin();
}

export function followNodeHttp(): void {
  // Node 20 publishes a request only once it has been written.
  subscribe(
    process.versions.node.startsWith('20.') ? 'http.client.request.start' : 'http.client.request.created',
    onRequest,
  );
}
