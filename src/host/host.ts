// Everything that the portable part of the library needs from the place where it runs. Each host has a folder here,
// whose index.ts exports the members of `Host` by name, so that a bundler can leave out those that are not used.

/** The values of every async-local store, the user's included, as they were at one place in the program. */
export interface Context {
  runInAsyncScope<A extends unknown[], R>(fn: (...args: A) => R, self?: undefined, ...args: A): R;
}

/** Keeps one value that follows the code across `await`. The library keeps the current scope in it. */
export interface Storage<T> {
  get(): T | undefined;
  /** Calls `fn` with `value` in this storage, and with the user's stores taken from `context`. */
  enter<A, R>(context: Context, value: T, fn: (argument: A) => R, argument: A): R;
  /**
   * Lets the library change the value under which the host calls the callbacks of timers and sockets.
   * @param concerns a quick test of the value that the callback would get
   * @param replace gives the value to use. A `recurring` callback is that of a socket, an interval or an unreferenced timer.
   */
  watchCallbacks?(concerns: (value: T) => boolean, replace: (value: T, recurring: boolean) => T): void;
  /**
   * Present where the value follows only code that the build plugin has rewritten. There the host calls a thenable's
   * `then`, and reports an unhandled rejection, with no value.
   */
  readonly rewritten?: {
    /** Warns, once, if the plugin is not in use. */
    require(feature: string): void;
  };
}

/** An HTTP request that some other library has begun. */
export interface OutgoingRequest {
  readonly method: string;
  /** With its query. */
  readonly url: string;
  /** The length of its body, where that is known from the start. */
  readonly size: number | undefined;
  /** False if a connection pool may have begun it for another caller than the one in whose context it appeared. */
  readonly certain: boolean;
  /** Whether its response has begun. */
  readonly answered: boolean;
  /** Called when it is over, however it ends. */
  onEnd: (() => void) | undefined;
  /** Closes its connection and fails it with `error`. It returns false instead if that would harm other requests. */
  hangUp(error: Error): boolean;
  /** Keeps a new request from being sent until `send` or `refuse` is called. */
  hold(): void;
  send(): void;
  /** Ends a held request, and returns a function that tells its client of `error`. */
  refuse(error: Error): () => void;
}

/** Hooks that see every promise of the process. Each method returns the undo. */
export interface PromiseHooks {
  /** `parent` is the promise that is being awaited, for a promise that `await` or `then` has made. */
  onInit(listener: (promise: Promise<unknown>, parent: Promise<unknown> | undefined) => void): () => void;
  onSettled(listener: (promise: Promise<unknown>) => void): () => void;
}

/** Keeps some unhandled rejections from the host's usual treatment. */
export interface RejectionFilter {
  /** Whether a rejection for this reason is the library's to deal with. */
  claims(reason: unknown): boolean;
  /** Called once for each rejection that was claimed, in the context in which it happened if the host keeps that. */
  handle(reason: unknown, promise: object): void;
}

/** A channel of `node:diagnostics_channel`, or one that never has a subscriber. */
export interface Channel {
  readonly hasSubscribers: boolean;
  publish(message: unknown): void;
}

/** Something that others depend on, and that would be stuck if its request were dropped. */
export interface RequestClaim {
  busy(): boolean;
  /** Called from another request, once this one is found to have ended while some claim was busy. */
  drop(): void;
}

/** On a host where timers and callbacks die with the request that made them, one request. Any request may call it. */
export interface HostRequest {
  /** Calls `callback` in a microtask of this request. */
  soon(callback: () => void): void;
  /** Calls `callback` in a later turn of this request. */
  nextTurn(callback: () => void): void;
  /** Returns the undo. */
  claim(claim: RequestClaim): () => void;
}

/** A hook that costs nothing while it is off. */
export interface Switch {
  enable(): unknown;
  disable(): unknown;
}

/** What lets a virtual clock see real work, and drive more than the standard globals. */
export interface TestHooks {
  /** Calls `onActivity` for each new promise or request. Whatever I/O some code awaits, it then makes a new promise. */
  watchActivity(onActivity: () => void): Switch;
  /** Follows the timers, handles, file requests and jobs that begin while `isOurs` is true. */
  watchWork(isOurs: () => boolean): { readonly hook: Switch; readonly pending: boolean };
  /** Whether a connection keeps the process alive. A pool may have opened it before the run began. */
  hasOpenConnection(): boolean;
  /** The exports of `node:timers/promises`. */
  promisedTimers(): { scheduler: object };
  /** Has the named imports of the host's modules follow a function that has been replaced. */
  updateNamedImports(): void;
}

export interface Host {
  // The async context.
  createStorage<T>(): Storage<T>;
  captureContext(): Context;

  // Time. None of these follows a test's fake timers, and no callback runs in a task's context unless it says so.
  /** Calls `callback` once the microtask queue is empty. The caller is a microtask. */
  afterMicrotasks(callback: () => void): void;
  /** Calls `callback`, in any context, once the host has had a chance to do I/O. */
  nextTurn(callback: () => void): void;
  /** Returns the undo. */
  startTimer(callback: () => void, ms: number, keepsAlive: boolean): () => void;
  /** Milliseconds from an arbitrary start. */
  realTime(): number;
  isPerformanceFaked(): boolean;

  // Errors, warnings and inspection.
  filterRejections(filter: RejectionFilter): void;
  warn(message: string, code: string, detail?: string): void;
  writeError(text: string): void;
  writeFile(path: string | URL, text: string): Promise<void>;
  inspect(value: unknown, options?: object): string;
  /** Whether new loops start in debug mode. */
  debugByDefault(): boolean;
  channel(name: string): Channel;

  // The life of the process. Each hook returns its undo.
  atExit(hook: () => void): () => void;
  /** Calls `hook` when the process has nothing left to do. */
  onIdle(hook: () => void): () => void;
  /** The kind of each timer, socket and request that keeps the process alive. */
  activeResources(): string[];
  /** Calls `hook`, in the job's context, when a job begins that `activeResources` does not list. */
  onHiddenJob(hook: () => void): () => void;
  /**
   * Calls `interrupt` on Ctrl-C or the like. Gives `undefined` where there are no signals, and otherwise a function
   * that `run` awaits at its end, with whether `main` was cancelled.
   */
  handleInterrupts(interrupt: (signal: string) => boolean): ((cancelled: boolean) => Promise<void>) | undefined;

  /** Missing on a host whose timers and callbacks belong to the whole thread. */
  currentRequest: (() => HostRequest) | undefined;

  testHooks: TestHooks | undefined;

  /** Whether it has `hangUpHooks`. Asking this does not bring them into a bundle. */
  hangsUp: boolean;
  /** What automatic hang-up needs. A host has both parts or neither, since bystanders are found by the promise hooks. */
  hangUpHooks:
    | (PromiseHooks & {
        /** Calls `onStart`, in the request's context, for each request that begins while `wanted` is true. */
        followRequests(wanted: () => boolean, onStart: (request: OutgoingRequest) => void): void;
      })
    | undefined;
}
