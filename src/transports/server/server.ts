import type { Server as Listener } from 'node:net';
import type { TlsOptions } from 'node:tls';
import { CancelledError, InvalidStateError } from '../../core/errors.js';
import type { Timer } from '../../core/scheduler/timers.js';
import { uncancellable } from '../../core/scope/nested.js';
import { currentTask } from '../../core/task/task.js';
import { inspect } from '../../host/node/util.js';
import { checkTime } from '../../util/check.js';
import { checkOptionNames, warnIgnoredOption } from '../../util/options.js';
import { LoopContext } from '../base/loop-context.js';
import { beingCancelled, OptionalWait, StateWaiters } from '../base/waiting.js';
import { checkNoStrayTls, checkTls, serverHandshaker, type TlsTimeouts } from '../tls/handshake.js';
import { Acceptor, type Service } from './acceptor.js';
import { ConnectionTracker } from './connection-tracker.js';
import { BACKLOG, checkListenAddress, closerOf, type ListenAddress, listen, portOf } from './listen.js';

/** The options of a server. */
export interface ServerOptions extends ListenAddress, TlsTimeouts {
  /** Node's TLS options, with at least `key` and `cert`. */
  tls?: TlsOptions | false | undefined;
  /** With false, no connection is served until `startServing` or `serveForever`. */
  startServing?: boolean | undefined;
  /** How long `close` lets handlers finish, in milliseconds. The default is 60,000, and `null` is no limit. */
  shutdownTimeout?: number | null | undefined;
}

const SHUTDOWN_TIMEOUT = 60_000;

/** @internal */
export const SERVER_OPTIONS: readonly string[] = [
  ...['host', 'port', 'path', 'fd', 'socket', 'backlog', 'reusePort', 'family', 'lookup'],
  ...['tls', 'tlsHandshakeTimeout', 'tlsShutdownTimeout', 'startServing', 'shutdownTimeout'],
];
const REMEDIES = {
  signal: 'Write cancelOn(signal, () => server.serveForever()).',
  timeout: 'Put timeout(ms, () => ...) in the handler, or write shutdownTimeout.',
  reuseAddress: 'Addresses are always reused. Leave it out.',
};

/**
 * Warns about options that are neither a server's nor among the caller's `own`.
 * @internal
 */
export function checkServerOptionNames(action: string, options: ServerOptions, ...own: string[]): void {
  checkOptionNames(action, options, [...SERVER_OPTIONS, ...own], REMEDIES);
}

/** Listening sockets, and the connections and handlers that came from them. */
export class Server implements AsyncDisposable {
  readonly #options: ServerOptions;
  readonly #context = new LoopContext();
  readonly #waiters = new StateWaiters();
  readonly #clients = new ConnectionTracker(this.#context, () => this.#checkClosed());
  readonly #service: Service;
  readonly #acceptor: Acceptor;
  #state: 'new' | 'binding' | 'bound' | 'serving' | 'closing' | 'closed' = 'new';
  #listeners: Listener[] = [];
  #closers: (() => void)[] = [];
  #port = 0;
  #servingForever = false;
  #deadline: Timer | undefined;

  /**
   * Checks the options. Nothing listens until `open`.
   * @param action the public function, for error messages
   * @internal
   */
  constructor(action: string, options: ServerOptions, makeService: (clients: ConnectionTracker) => Service) {
    checkListenAddress(action, options);
    checkTls(action, options);
    checkNoStrayTls(action, options);
    checkTime(`The shutdownTimeout of ${action}`, options.shutdownTimeout ?? 0);
    if (options.socket !== undefined && options.backlog !== undefined && options.startServing !== false) {
      warnIgnoredOption(action, 'backlog', 'The socket is listening already. Give the backlog to its listen.');
    }
    this.#options = { ...options };
    const handshaker = options.tls ? serverHandshaker(action, options.tls) : undefined;
    const limits = { tlsHandshakeTimeout: options.tlsHandshakeTimeout, backlog: options.backlog || BACKLOG };
    this.#service = makeService(this.#clients);
    this.#acceptor = new Acceptor(this.#clients, this.#service, handshaker, limits);
  }

  /** The TCP port that it is or was bound to. It is 0 before binding, and for a Unix socket. */
  get port(): number {
    return this.#port;
  }

  /** Node's listening sockets, each with its `address()`. There are none once it is closing. */
  get sockets(): readonly Listener[] {
    return [...this.#listeners];
  }

  /** Whether it is accepting connections. */
  isServing(): boolean {
    return this.#state === 'serving';
  }

  /**
   * Begins to serve, unless it does already. If cancelled, it has not begun.
   * @throws {InvalidStateError} once it is closed.
   */
  async startServing(): Promise<void> {
    await this.ensureBound('startServing');
    this.#serve();
  }

  /**
   * Serves until cancelled. It then cancels the handlers, and waits for their clean-up and for the connections to close.
   * @throws {CancelledError} also if someone closes the server, once that is complete.
   * @throws {InvalidStateError} if it is closed, or another task is in `serveForever`.
   */
  async serveForever(): Promise<never> {
    if (this.#servingForever) {
      throw new InvalidStateError('serveForever was called while another call is running. Use waitClosed to wait too.');
    }
    this.#checkOpen('serveForever');
    this.#servingForever = true;
    try {
      await this.#abortIfInterrupted(async () => {
        if (this.#listeners.length === 0) await this.ensureBound('serveForever');
        this.#serve();
        await this.#waitClosed('Server.serveForever');
      });
    } finally {
      this.#servingForever = false;
    }
    throw new CancelledError('The server was closed', { cause: 'The server was closed' });
  }

  /**
   * Stops accepting at once, gives the handlers `shutdownTimeout` to finish, and then cancels them.
   * Awaiting it is `waitClosed`, and is optional.
   */
  close(): Promise<void> {
    const limit = this.#options.shutdownTimeout === undefined ? SHUTDOWN_TIMEOUT : this.#options.shutdownTimeout;
    const { scheduler } = this.#context;
    if (this.#stopListening() && this.#state === 'closing' && limit !== null && limit !== Infinity) {
      this.#deadline = scheduler.setTimer(scheduler.clock.now() + limit, {
        onTimer: () => this.#clients.abort(),
        describe: () => 'the shutdownTimeout of a server',
      });
    }
    return new OptionalWait(() => this.waitClosed());
  }

  /**
   * Stops accepting and cancels the handlers at once. After their clean-up, unsent bytes are dropped.
   * Awaiting it is `waitClosed`, and is optional.
   */
  abort(): Promise<void> {
    this.#stopListening();
    this.#clients.abort();
    return new OptionalWait(() => this.waitClosed());
  }

  /**
   * Waits until the server is closed and every handler and connection has ended. A handler cannot wait for its own end,
   * so there it waits only until the server has stopped accepting. If cancelled, the server goes on as it was.
   */
  waitClosed(): Promise<void> {
    return this.#waitClosed('Server.waitClosed');
  }

  /** Closes every connection once its buffer is sent. Handlers see the end of the data. */
  closeClients(): void {
    this.#clients.closeConnections();
  }

  /** Closes every connection at once. Handlers see the end of the data. */
  abortClients(): void {
    this.#clients.abortConnections();
  }

  /** Closes the server and waits for that. In a task that is being cancelled, it aborts instead. */
  async [Symbol.asyncDispose](): Promise<void> {
    if (beingCancelled()) this.abort();
    await this.#abortIfInterrupted(() => this.close());
  }

  /**
   * Binds, and serves unless the options say otherwise.
   * @internal
   */
  async open(): Promise<this> {
    await this.ensureBound('bind');
    if (this.#options.startServing !== false) this.#serve();
    return this;
  }

  /** @internal */
  protected async ensureBound(action: string): Promise<void> {
    await this.#waiters.until('Server.bind', () => this.#state !== 'binding');
    this.#checkOpen(action);
    if (this.#state === 'binding') return this.ensureBound(action);
    if (this.#state !== 'new') return;
    this.#state = 'binding';
    try {
      this.#adopt(await listen(this.#options, this.#acceptor.accept));
    } finally {
      if (this.#state === 'binding') this.#state = 'new';
      if (this.#listeners.length === 0) this.#acceptor.dropEarly();
      this.#waiters.notify();
    }
    this.#checkOpen(action);
  }

  /** @internal */
  [inspect.custom](): string {
    const where = this.#port === 0 ? (this.#options.path ?? 'no port') : `port ${this.#port}`;
    return `${this.constructor.name} <${this.#state}, ${where}, ${this.#clients.size} connections>`;
  }

  #adopt(listeners: Listener[]): void {
    for (const listener of listeners) {
      if (this.#clients.retired) listener.close();
      // Such as running out of descriptors. The listener goes on.
      listener.on('error', (exception) => this.#context.report({ message: 'A server failed to accept', exception }));
    }
    if (this.#clients.retired) return;
    this.#listeners = listeners;
    this.#closers = listeners.map(closerOf);
    this.#port = portOf(listeners[0]);
    this.#state = 'bound';
    this.#context.addFinalizer(this.#finalizer);
  }

  #serve(): void {
    if (this.#state !== 'bound') return;
    this.#state = 'serving';
    this.#acceptor.start();
  }

  #waitClosed(label: string): Promise<void> {
    const inside = this.#clients.includes(currentTask());
    return this.#waiters.until(label, () => (inside ? this.#clients.retired : this.#state === 'closed'));
  }

  async #abortIfInterrupted(wait: () => Promise<void>): Promise<void> {
    try {
      await wait();
    } catch (error) {
      await uncancellable(() => this.abort());
      throw error;
    }
  }

  /** False if it had stopped already. */
  #stopListening(): boolean {
    if (this.#clients.retired) return false;
    this.#state = 'closing';
    this.#listeners = [];
    for (const close of this.#closers.splice(0)) close();
    this.#acceptor.dropEarly();
    this.#clients.retire();
    this.#waiters.notify();
    this.#checkClosed();
    return true;
  }

  #checkClosed(): void {
    if (this.#state !== 'closing' || !this.#clients.empty) return;
    this.#state = 'closed';
    if (this.#deadline !== undefined) this.#context.scheduler.clearTimer(this.#deadline);
    this.#context.deleteFinalizer(this.#finalizer);
    this.#service.stop?.();
    this.#waiters.notify();
  }

  #checkOpen(action: string): void {
    if (this.#clients.retired) throw new InvalidStateError(`${action} was called on a closed server. Make a new one.`);
  }

  /** By now `run` has cancelled the handlers. Each transport sees to its own unsent bytes. */
  readonly #finalizer = (): void => {
    this.#stopListening();
    this.#clients.closeConnections();
  };
}
