// Follows the requests of undici, which is also behind Node's fetch.

import { subscribe } from 'node:diagnostics_channel';
import { inOwnCode } from '../../core/scope/context.js';
import { queueMicrotask } from '../../util/real-timers.js';
import { currentInterruptible, describeRequest, ForeignRequest } from './requests.js';
import type { InterruptibleScope } from './scope.js';

/** What undici publishes. Only its first fields are public API, so a request of another shape is left alone. */
interface PublishedUndiciRequest {
  readonly method: string;
  readonly origin: string | URL;
  readonly path: string;
  readonly completed: boolean;
  readonly upgrade: string | null;
  aborted: boolean;
  /** Set once it has a connection. */
  readonly abort: ((error: Error) => void) | null;
  /** Fails it. The second name is that of undici 8. */
  onError?(error: Error): void;
  onResponseError?(error: Error): void;
}

/** Enough to reach the call that began a request, through an agent, a pool and a few interceptors. */
const FRAMES = 24;
const PUBLIC_CALL = /\bat (?:\S+\.)?(?:httpNetworkFetch|request|stream|pipeline)\d* [([]/;
const POOL_QUEUE = /\bat [^(\n]*drain/i;

/** Whether undici has just got on with some request, and so may be about to start the next in a pool's queue. */
let progressing = false;
const followed = new WeakMap<object, UndiciRequest>();

class UndiciRequest extends ForeignRequest {
  /** Captured only where there is room for doubt, since it costs a tenth of a request. */
  declare readonly stack: string | undefined;
  readonly #request: PublishedUndiciRequest;

  constructor(interruptible: InterruptibleScope, request: PublishedUndiciRequest) {
    super(interruptible);
    this.#request = request;
    if (inOwnCode() && !progressing) return;
    // V8 turns a stack into text only when it is read, which few requests come to.
    const limit = Error.stackTraceLimit;
    Reflect.set(Error, 'stackTraceLimit', FRAMES);
    Error.captureStackTrace(this, onCreate);
    Reflect.set(Error, 'stackTraceLimit', limit);
  }

  /** A full pool makes the next request in its queue in the context of the one that has just ended. */
  protected get certain(): boolean {
    const { stack } = this;
    if (stack === undefined) return true;
    const call = stack.search(PUBLIC_CALL);
    return call >= 0 && !POOL_QUEUE.test(stack.slice(0, call));
  }

  protected describe(): string {
    return describeRequest(this.#request.method, String(this.#request.origin), this.#request.path);
  }

  protected hangUp(error: Error): void {
    const request = this.#request;
    if (request.completed || request.aborted) return;
    if (typeof request.abort === 'function') request.abort(error);
    else this.#fail(error);
  }

  protected withhold(error: Error): () => void {
    // A client drops an aborted request from its queue, and tells nobody.
    this.#request.aborted = true;
    return () => {
      this.#request.aborted = false;
      this.#fail(error);
    };
  }

  #fail(error: Error): void {
    (this.#request.onError ?? this.#request.onResponseError)?.call(this.#request, error);
  }
}

function hasKnownShape(request: Partial<PublishedUndiciRequest> | undefined): request is PublishedUndiciRequest {
  return (
    request?.aborted === false &&
    request.abort === null &&
    typeof request.path === 'string' &&
    typeof (request.onError ?? request.onResponseError) === 'function'
  );
}

function onCreate(message: unknown): void {
  const interruptible = currentInterruptible();
  const { request } = message as { request?: Partial<PublishedUndiciRequest> };
  // An upgrade or a tunnel becomes a socket that others may share.
  if (interruptible === undefined || !hasKnownShape(request) || request.upgrade || request.method === 'CONNECT') return;
  const follower = new UndiciRequest(interruptible, request);
  followed.set(request, follower);
  follower.begin();
}

function onProgress(): void {
  if (progressing) return;
  progressing = true;
  queueMicrotask(() => (progressing = false));
}

function onEnd(message: unknown): void {
  onProgress();
  followed.get((message as { request: object }).request)?.end();
}

export function followUndici(): void {
  subscribe('undici:request:create', onCreate);
  for (const event of ['client:connected', 'client:connectError', 'request:headers'])
    subscribe(`undici:${event}`, onProgress);
  subscribe('undici:request:trailers', onEnd);
  subscribe('undici:request:error', onEnd);
}
