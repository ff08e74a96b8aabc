// A dispatcher of undici. Only the parts that we use are typed, so that the package need not be installed.
import type { CancelledError } from '../core/errors.js';
import { detached } from '../core/scope/context.js';
import { Call } from './call.js';
import { hasMethods, type Method, onWrapper, wrap } from './wrap.js';

type Handler = Record<string, Method | undefined>;
type Abort = ((reason: Error) => void) | { abort(reason: Error): void };

interface DispatchOptions {
  readonly method?: string;
  readonly origin?: string | URL;
  readonly path?: string;
}

interface Dispatcher {
  dispatch(options: DispatchOptions, handler: Handler): boolean;
  compose?(...interceptors: unknown[]): Dispatcher;
}

/** The names of a handler's methods up to undici 7, and from undici 7 on. */
const OLD = {
  start: 'onConnect',
  error: 'onError',
  ends: ['onComplete', 'onUpgrade'],
  others: ['onResponseStarted', 'onHeaders', 'onData', 'onBodySent', 'onRequestSent'],
};
const NEW = {
  start: 'onRequestStart',
  error: 'onResponseError',
  ends: ['onResponseEnd', 'onRequestUpgrade'],
  others: ['onResponseStarted', 'onResponseStart', 'onResponseData', 'onBodySent', 'onRequestSent'],
};

/** One request with all its attempts and redirects, until the end of its response. */
class DispatchCall extends Call<void> {
  readonly #options: DispatchOptions;
  readonly #handler: Handler;
  readonly #names: typeof OLD;
  #abort: Abort | undefined = undefined;

  constructor(options: DispatchOptions, handler: Handler) {
    super();
    this.#options = options;
    this.#handler = handler;
    this.#names = handler.onRequestStart === undefined ? OLD : NEW;
  }

  /** Leaves out the query and any credentials. */
  describe(): string {
    const { method, origin, path = '' } = this.#options;
    return `${method} ${URL.parse(String(origin))?.origin ?? ''}${path.startsWith('/') ? path.split('?', 1)[0] : ''}`;
  }

  start(dispatcher: Dispatcher): boolean {
    const { error } = this.#names;
    this.begin().catch((cancellation) =>
      this.#handler[error]?.(...(this.#names === NEW ? [this.#abort, cancellation] : [cancellation])),
    );
    if (this.settled) return true;
    try {
      // A new socket must not keep this caller's scope.
      return detached(() => dispatcher.dispatch(this.#options, this.#relay()));
    } catch (failure) {
      this.succeed();
      throw failure;
    }
  }

  /** An interceptor may be pausing before its next attempt, so the caller is not made to wait for undici's own report. */
  protected onCancel(error: CancelledError): void {
    this.fail(error);
    this.#abortAttempt(error);
  }

  #abortAttempt(error: Error): void {
    if (typeof this.#abort === 'function') this.#abort(error);
    else this.#abort?.abort(error);
  }

  /** A handler that passes everything on, until a cancellation. */
  #relay(): Handler {
    const { start, error, ends, others } = this.#names;
    const relay: Handler = {};
    for (const name of [start, error, ...ends, ...others]) {
      const last = name === error || ends.includes(name);
      if (name !== start && this.#handler[name] === undefined) continue;
      relay[name] = (...args) => {
        if (name === start) this.#abort = args[0] as Abort;
        const { cancelledBy } = this;
        // Each attempt announces itself before it writes anything, which is when a later one is stopped.
        if (cancelledBy !== undefined) return last ? undefined : this.#abortAttempt(cancelledBy);
        if (last) this.succeed();
        return this.#handler[name]?.(...args);
      };
    }
    // A handler need not listen for the end.
    relay[ends[0] as string] ??= () => this.succeed();
    return relay;
  }
}

export function isDispatcher(client: unknown): client is Dispatcher {
  return hasMethods(client, 'dispatch', 'close', 'destroy', 'on');
}

export function cancellableDispatcher<D extends Dispatcher>(dispatcher: D): D {
  const wrapper: D = wrap(dispatcher, {
    ...onWrapper(dispatcher, ['request', 'stream', 'pipeline', 'connect', 'upgrade'], () => wrapper),
    dispatch: (options: DispatchOptions, handler: Handler) => new DispatchCall(options, handler).start(dispatcher),
    // Interceptors go beneath us, where their later attempts are still this caller's.
    ...(dispatcher.compose && {
      compose: (...interceptors: unknown[]) =>
        cancellableDispatcher(dispatcher.compose?.(...interceptors) as Dispatcher),
    }),
  });
  return wrapper;
}
