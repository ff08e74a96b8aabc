// A client of `@grpc/grpc-js`. Only the parts that we use are typed, so that the package need not be installed.
import type { EventEmitter } from 'node:events';
import { currentScope, detached } from '../core/scope/context.js';
import { remainingTime } from '../tasks/time-limits.js';
import { Call } from './call.js';
import { type Callback, hasMethods, type Method, takeCallback, wrap } from './wrap.js';

interface SurfaceCall extends EventEmitter {
  cancel(): void;
}

const CANCELLED = 1;
const DEADLINE_EXCEEDED = 4;
/** The gRPC deadline is this much later than the caller's own, so that the caller gets its usual `TimeoutError`. */
const MARGIN = 20;

/** For each general method, how many arguments come before the metadata. */
const GENERAL_METHODS = {
  makeUnaryRequest: 4,
  makeServerStreamRequest: 4,
  makeClientStreamRequest: 3,
  makeBidiStreamRequest: 3,
};

class GrpcCall extends Call<unknown> {
  surface!: SurfaceCall;
  readonly #path: string;

  constructor(path: string) {
    super();
    this.#path = path;
  }

  describe(): string {
    return `the gRPC call ${this.#path}`;
  }

  /** The caller's cancellation, if `error` only reports that. */
  translate(error: unknown): unknown {
    const { code } = error as { code?: unknown };
    return ((code === CANCELLED || code === DEADLINE_EXCEEDED) && this.cancelledBy) || error;
  }

  /** For a call whose responses are a stream. Its reader hears of a cancellation by the stream's `error` event. */
  followStream(): void {
    const { surface } = this;
    const emit = surface.emit.bind(surface);
    let readerLeft = false;
    surface.emit = (event, ...args) => {
      if (event === 'status' && this.cancelledBy === undefined) this.succeed(undefined);
      else if (event === 'status') this.fail(this.cancelledBy);
      if (event === 'close' && !this.settled) {
        // As after a `break` from `for await`. Nobody will read the rest.
        readerLeft = true;
        surface.cancel();
      }
      if (event !== 'error') return emit(event, ...args);
      const error = this.translate(args[0]);
      if (readerLeft || (error === this.cancelledBy && surface.listenerCount('error') === 0)) return false;
      return emit(event, error);
    };
  }

  protected onCancel(): void {
    this.surface.cancel();
  }
}

/** An interceptor that takes the place of the channel. A call that was cancelled just after it began would still be sent. */
function sendNothing(): object {
  let report = (_code: number, _details: string): void => {};
  const ignored = ['sendMessage', 'sendMessageWithContext', 'startRead', 'halfClose', 'getPeer', 'getAuthContext'];
  return {
    ...Object.fromEntries(ignored.map((name) => [name, () => {}])),
    start(metadata: unknown, listener: { onReceiveStatus(status: object): void }) {
      report = (code, details) => listener.onReceiveStatus({ code, details, metadata });
    },
    cancelWithStatus: (code: number, details: string) => process.nextTick(report, code, details),
  };
}

/** The optional metadata and options of a call, with the time that is left as the deadline, unless theirs is sooner. */
function withLimits(optional: unknown[]): unknown[] {
  const metadata = optional.filter((one) => hasMethods(one, 'getMap'));
  if (currentScope().pending() !== undefined) return [...metadata, { interceptors: [sendNothing] }];
  const remaining = remainingTime();
  if (remaining === Infinity) return optional;
  const options = optional.find((one) => one && !metadata.includes(one)) as { deadline?: Date | number } | undefined;
  const deadline = Math.min(Number(options?.deadline ?? Infinity), Math.ceil(Date.now() + remaining + MARGIN));
  return [...metadata, { ...options, deadline }];
}

/** @param leading how many of `args` come before the metadata */
function invoke(client: object, method: Method, path: string, leading: number, args: unknown[]): SurfaceCall {
  const optional = args.slice(leading);
  const callback = takeCallback(optional);
  const call = new GrpcCall(path);
  const onResponse: Callback = (error, response) => (error ? call.fail(call.translate(error)) : call.succeed(response));
  const all = [...args.slice(0, leading), ...withLimits(optional), ...(callback ? [onResponse] : [])];
  // The channel's sockets and timers must not keep this caller's scope.
  call.surface = detached(() => Reflect.apply(method, client, all) as SurfaceCall);
  if (callback === undefined) call.followStream();
  call.begin().then(
    (response) => callback?.(null, response),
    (error) => callback?.(error),
  );
  return call.surface;
}

export function isGrpcClient(client: unknown): boolean {
  return hasMethods(client, 'getChannel', ...Object.keys(GENERAL_METHODS));
}

export function cancellableGrpc<C extends object>(client: C): C {
  const overrides: Record<string, unknown> = {};
  for (const [name, leading] of Object.entries(GENERAL_METHODS)) {
    overrides[name] = (...args: unknown[]) =>
      invoke(client, Reflect.get(client, name) as Method, String(args[0]), leading, args);
  }
  // The methods of a service carry their definitions.
  for (const name in client) {
    const method = client[name] as Method & { path?: unknown; requestStream?: boolean };
    if (typeof method !== 'function' || typeof method.path !== 'string') continue;
    const run = (...args: unknown[]): unknown =>
      invoke(client, method, `${method.path}`, method.requestStream ? 0 : 1, args);
    overrides[name] = Object.assign(run, method);
  }
  return wrap(client, overrides);
}
