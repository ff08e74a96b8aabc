// Follows the requests of undici, which is also behind Node's fetch.
import { subscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import type { OutgoingRequest } from '../host.js';
import { Stamp } from '../stamp.js';
import { inOwnCode } from './context.js';
import { holdWrites } from './hold-writes.js';
import { queueMicrotask } from './timers.js';

/** What undici publishes. Only its first fields are public API, so a request of another shape is left alone. */
interface PublishedRequest {
  readonly method: string;
  readonly origin: string | URL;
  readonly path: string;
  readonly contentLength: number | null;
  readonly completed: boolean;
  readonly upgrade: string | null;
  aborted: boolean;
  /** Set once it has a connection. */
  readonly abort: ((error: Error) => void) | null;
  /** Fails it. The second name is that of undici 8. */
  onError?(error: Error): void;
  onResponseError?(error: Error): void;
}

/** An HTTP/1 connection, and how many requests are in flight on it. */
interface Connection {
  readonly socket: Socket;
  inFlight: number;
}

/** Enough to reach the call that began a request, through an agent, a pool and a few interceptors. */
const FRAMES = 24;
const PUBLIC_CALL = /\bat (?:\S+\.)?(?:httpNetworkFetch|request|stream|pipeline)\d* [([]/;
const POOL_QUEUE = /\bat [^(\n]*drain/i;

/** Whether undici has just got on with some request, and so may be about to start the next in a pool's queue. */
let progressing = false;
const connections = /* @__PURE__ */ new WeakMap<Socket, Connection>();

interface Progress {
  follower: UndiciRequest | undefined;
  /** The connection on which it is in flight. */
  connection: Connection | undefined;
}

/** Notes on a request that undici has published. */
class Notes extends Stamp {
  readonly #progress: Progress = { follower: undefined, connection: undefined };

  static on(request: object): Progress {
    return (#progress in request ? request : new Notes(request)).#progress;
  }
}

class UndiciRequest implements OutgoingRequest {
  /** Captured only where there is room for doubt, since it costs a tenth of a request. */
  declare readonly stack: string | undefined;
  answered = false;
  onEnd: (() => void) | undefined = undefined;
  readonly #request: PublishedRequest;
  #held = false;
  #release: (() => void) | undefined = undefined;

  constructor(request: PublishedRequest, subscriber: (message: unknown) => void) {
    this.#request = request;
    if (!progressing && inOwnCode()) return;
    // V8 turns a stack into text only when it is read, which few requests come to.
    const limit = Error.stackTraceLimit;
    Reflect.set(Error, 'stackTraceLimit', FRAMES);
    Error.captureStackTrace(this, subscriber);
    Reflect.set(Error, 'stackTraceLimit', limit);
  }

  get method(): string {
    return this.#request.method;
  }

  get url(): string {
    const { origin, path } = this.#request;
    // The path of a request to a proxy is a whole URL.
    return path.startsWith('/') ? `${String(origin).replace(/\/$/, '')}${path}` : path;
  }

  get size(): number | undefined {
    return this.#request.contentLength ?? undefined;
  }

  /** A full pool makes the next request in its queue in the context of the one that has just ended. */
  get certain(): boolean {
    const { stack } = this;
    if (stack === undefined) return true;
    const call = stack.search(PUBLIC_CALL);
    return call >= 0 && !POOL_QUEUE.test(stack.slice(0, call));
  }

  hangUp(error: Error): boolean {
    const request = this.#request;
    // Closing a connection would also fail the requests that are pipelined on it.
    if (request.completed || request.aborted || (Notes.on(request).connection?.inFlight ?? 0) > 1) return false;
    if (typeof request.abort === 'function') request.abort(error);
    else request[this.#failure]?.(error);
    return true;
  }

  hold(): void {
    this.#held = true;
  }

  /** undici is about to write the request to `socket`. */
  onSend(socket: Socket): void {
    if (this.#held) this.#release = holdWrites(socket);
  }

  send(): void {
    this.#held = false;
    this.#release?.();
  }

  refuse(error: Error): () => void {
    const request = this.#request;
    const failure = this.#failure;
    // A client drops an aborted request from its queue, and tells nobody.
    request[failure] = () => {
      request.aborted = true;
    };
    const refused = this.hangUp(error);
    Reflect.deleteProperty(request, failure);
    this.send();
    return () => {
      if (!refused) return;
      request.aborted = false;
      request[failure]?.(error);
    };
  }

  get #failure(): 'onError' | 'onResponseError' {
    return this.#request.onError === undefined ? 'onResponseError' : 'onError';
  }
}

function canFollow(request: Partial<PublishedRequest> | undefined): request is PublishedRequest {
  return (
    request?.aborted === false &&
    request.abort === null &&
    typeof request.path === 'string' &&
    typeof (request.onError ?? request.onResponseError) === 'function' &&
    // An upgrade or a tunnel becomes a socket that others may share.
    !request.upgrade &&
    request.method !== 'CONNECT'
  );
}

function onProgress(): void {
  if (progressing) return;
  progressing = true;
  queueMicrotask(() => (progressing = false));
}

function onSend(message: unknown): void {
  const { request, socket } = message as { request: object; socket: Socket & { alpnProtocol?: unknown } };
  // The streams of HTTP/2 are closed one by one.
  if (socket.alpnProtocol === 'h2') return;
  let connection = connections.get(socket);
  if (connection === undefined) {
    connection = { socket, inFlight: 0 };
    connections.set(socket, connection);
  }
  connection.inFlight++;
  const progress = Notes.on(request);
  progress.connection = connection;
  progress.follower?.onSend(socket);
}

function onAnswer(message: unknown): void {
  onProgress();
  const { follower } = Notes.on((message as { request: object }).request);
  if (follower !== undefined) follower.answered = true;
}

function onEnd(message: unknown): void {
  const progress = Notes.on((message as { request: object }).request);
  onProgress();
  if (progress.connection !== undefined) progress.connection.inFlight--;
  progress.connection = undefined;
  progress.follower?.onEnd?.();
}

/**
 * Next.js keeps the promise of a GET for the rest of a render, and gives it to whoever asks for the same URL. That caller
 * may come after the deadline, so nothing could show in time that the request is needed.
 */
function mayBeCached({ method }: OutgoingRequest): boolean {
  return (method === 'GET' || method === 'HEAD') && '__nextPatched' in Object(globalThis.fetch);
}

export function followUndici(wanted: () => boolean, onStart: (request: OutgoingRequest) => void): void {
  subscribe('undici:request:create', function onCreate(message) {
    const { request } = message as { request?: Partial<PublishedRequest> };
    if (!wanted() || !canFollow(request)) return;
    const follower = new UndiciRequest(request, onCreate);
    if (mayBeCached(follower)) return;
    Notes.on(request).follower = follower;
    onStart(follower);
  });
  subscribe('undici:client:connected', onProgress);
  subscribe('undici:client:connectError', onProgress);
  subscribe('undici:client:sendHeaders', onSend);
  subscribe('undici:request:headers', onAnswer);
  subscribe('undici:request:trailers', onEnd);
  subscribe('undici:request:error', onEnd);
}
