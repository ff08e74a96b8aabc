// A fetch that is one of the library's operations. Unlike automatic hang-up it has nothing to guess: each request, and
// each read of its body, belongs to the scope that made the call.
import type { CancelledError } from '../core/errors.js';
import { Attachment } from '../core/scope/attachment.js';
import { noteGivenToClient } from '../core/scope/causes.js';
import { captureContext, currentScope, detached } from '../core/scope/context.js';
import { attempt } from '../core/scope/nested.js';
import type { Scope } from '../core/scope/scope.js';
import { type Source, Wait } from '../core/wait/wait.js';
import { onAbort } from '../util/abort.js';
import { describeRequest } from '../util/urls.js';
import { type BodyOwner, makeBodyCancellable } from './fetch-body.js';
import type { Interruption, Stoppable } from './interruptible/interruption.js';
import { sleep } from './sleep.js';

/** What `fetch` falls back on if somebody has assigned it to `globalThis.fetch`. */
const original = /* @__PURE__ */ (() => globalThis.fetch)();

/** The repeat of a cancelled request fails after this many milliseconds, so that a loop of retries cannot spin. */
const REPEAT_DELAY = 10;

/** For each scope, the requests that a cancellation has ended in it. */
const cancelledIn = /* @__PURE__ */ new WeakMap<Scope, Map<string, CancelledError>>();
/** Nobody can read the body of a response that has been collected. */
const collected = /* @__PURE__ */ new FinalizationRegistry<Exchange>((exchange) => exchange.end());

/** One request, until its body has been read. Between reads it is attached to the scope that last used it. */
class Exchange extends Attachment implements BodyOwner {
  readonly key: string;
  readonly name: () => string;
  readonly #controller = new AbortController();
  readonly #context = captureContext();
  #unsubscribe: (() => void) | undefined = undefined;
  #over = false;
  /** The response and its clones, bar those that are done with. */
  #readers = 1;
  #reads = 0;

  constructor(key: string, name: () => string, signal: AbortSignal | null | undefined) {
    super();
    this.key = key;
    this.name = name;
    if (signal?.aborted) this.#controller.abort(signal.reason);
    else if (signal) this.#unsubscribe = onAbort(signal, () => this.#abort(signal.reason));
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  addReader(): void {
    this.#readers++;
  }

  removeReader(): void {
    if (--this.#readers === 0) this.end();
  }

  read<T>(start: () => Promise<T>, leave: () => void): Promise<T> {
    const scope = currentScope();
    if (!this.#over) this.attachTo(scope);
    this.#reads++;
    const step = new Step<T>(
      scope,
      this,
      () => `the body of ${this.name()}`,
      (error) => {
        // Others may still be reading a clone.
        if (this.#readers <= 1) this.#abort(error);
        leave();
      },
    );
    return step.run(start, () => this.#reads--);
  }

  send(scope: Scope, start: () => Promise<Response>): Promise<Response> {
    const accept = (response: Response): Response => {
      if (this.#over || !makeBodyCancellable(response, this)) {
        this.end();
      } else {
        collected.register(response, this, this);
        this.attachTo(scope);
      }
      return response;
    };
    const fail = (error: unknown): never => {
      this.end();
      throw error;
    };
    return new Step<Response>(scope, this, this.name, (error) => this.#abort(error)).run(() =>
      attempt(start).then(accept, fail),
    );
  }

  override onCancelled(error: CancelledError): void {
    if (this.#reads > 0 || this.#readers > 1) return;
    // Another caller may be waiting for this very response.
    if (!(this.holder?.interruption as Interruption | undefined)?.needed) this.#abort(error);
  }

  /** The scope that made the request has no further say in it. */
  override onScopeEnd(scope: Scope): void {
    this.attachTo(scope.state === 'closed' ? scope : undefined);
  }

  end(): void {
    this.#over = true;
    this.detach();
    this.#unsubscribe?.();
    collected.unregister(this);
  }

  #abort(reason: unknown): void {
    this.end();
    this.#context.runInAsyncScope(() => this.#controller.abort(reason));
  }
}

/** The wait for a response, or for one read of its body. */
class Step<T> implements Source<T, undefined>, Stoppable {
  readonly outside = true;
  readonly remote = true;
  readonly #wait: Wait<T, undefined>;
  readonly #exchange: Exchange;
  readonly #description: () => string;
  readonly #abort: (error: CancelledError) => void;
  #outcome: { value: T } | { error: unknown } | undefined = undefined;
  #spared: Interruption | undefined = undefined;

  constructor(scope: Scope, exchange: Exchange, description: () => string, abort: (error: CancelledError) => void) {
    this.#wait = new Wait(scope, this, undefined);
    this.#exchange = exchange;
    this.#description = description;
    this.#abort = abort;
  }

  run(start: () => Promise<T>, onEnd?: () => void): Promise<T> {
    const wait = this.#wait;
    const waiting = wait.begin();
    const settle = (outcome: { value: T } | { error: unknown }): void => {
      this.#outcome = outcome;
      this.#spared?.delete(this);
      onEnd?.();
      wait.wake();
    };
    // Outside the scope, automatic hang-up leaves the request to us, and a new connection does not hold the scope.
    if (!wait.waiting) onEnd?.();
    else
      detached(() =>
        attempt(start).then(
          (value) => settle({ value }),
          (error) => settle({ error }),
        ),
      );
    return waiting;
  }

  describe(): string {
    return this.#description();
  }

  take({ scope }: Wait<T, undefined>): T {
    const outcome = this.#outcome as { value: T } | { error: unknown };
    if ('error' in outcome) throw outcome.error;
    scope.noteTransfer();
    return outcome.value;
  }

  intercept({ scope }: Wait<T, undefined>, error: CancelledError): boolean {
    if (this.#outcome !== undefined && scope.cancelledWith === undefined) return false;
    const interruption = scope.interruption as Interruption | undefined;
    if (!interruption?.needed) {
      this.#cancel(error);
      return true;
    }
    // Another caller awaits this scope's work, as with a token refresh that they share.
    this.#spared = interruption;
    interruption.add(this);
    interruption.review();
    return false;
  }

  stop({ error }: Interruption): void {
    this.#cancel(error);
  }

  #cancel(error: CancelledError): void {
    const { scope } = this.#wait;
    noteGivenToClient(error);
    cancelledIn.set(scope, (cancelledIn.get(scope) ?? new Map()).set(this.#exchange.key, error));
    this.#wait.abort(error);
    this.#abort(error);
  }
}

/**
 * The global `fetch` as an operation of this library. Any cancellation of the caller aborts the request, also while
 * its body is being read, and throws `CancelledError`. A `signal` of your own still works. It calls whatever
 * `globalThis.fetch` is at the time, and can be given to any client that takes a `fetch` option.
 * @example
 * ```ts
 * import { fetch, race } from 'asyncio-ts';
 *
 * // The request that loses is aborted.
 * const fastest = (urls: string[]) => race(urls.map((url) => async () => (await fetch(url)).text()));
 * console.log(await fastest(['data:,hello', 'data:,hello']));
 * ```
 */
export function fetch(input: string | URL | Request, init?: RequestInit): Promise<Response> {
  try {
    return begin(input, init);
  } catch (error) {
    return Promise.reject(error);
  }
}

function begin(input: string | URL | Request, init: RequestInit | undefined): Promise<Response> {
  const scope = currentScope();
  const request = typeof input === 'object' && input !== null && 'url' in input ? input : undefined;
  const method = String(init?.method ?? request?.method ?? 'GET').toUpperCase();
  const url = request?.url ?? String(input);
  const key = `${method} ${url} ${typeof init?.body === 'string' ? init.body : ''}`;
  // A cancellation is thrown once, and a client such as openai takes it for a network fault and tries again.
  const earlier = scope.cancelling ? cancelledIn.get(scope)?.get(key) : undefined;
  if (earlier !== undefined && scope.pending() === undefined)
    return sleep(REPEAT_DELAY).then(() => Promise.reject(earlier));
  const exchange = new Exchange(
    key,
    () => describeRequest(method, url),
    init?.signal === undefined ? request?.signal : init.signal,
  );
  const send = globalThis.fetch === fetch ? original : globalThis.fetch;
  return exchange.send(scope, () => send(input, withSignal(input, init, exchange.signal)));
}

function withSignal(input: unknown, init: RequestInit | undefined, signal: AbortSignal): RequestInit {
  const options: Record<string, unknown> = {};
  // The options may be inherited, as they are when `init` is itself a `Request`.
  for (const name in init) options[name] = init[name as keyof RequestInit];
  if (init === undefined && input instanceof Request && input.referrer !== undefined) {
    // Any options make `fetch` forget the referrer of a `Request`.
    options.referrer = input.referrer;
    options.referrerPolicy = input.referrerPolicy;
  }
  options.signal = signal;
  return options as RequestInit;
}
