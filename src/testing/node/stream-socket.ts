// Makes a `net.Socket` read and write a simulated connection in place of a descriptor.
import { type IpcSocketConnectOpts, Socket, type TcpSocketConnectOpts } from 'node:net';
import { VirtualTimeout } from '../clock/virtual-timeout.js';
import { type Address, addressInfo, isWildcard, kernelError, loopbackOf } from '../network/addresses.js';
import { Endpoint } from '../network/endpoint.js';
import { type Machine, machines } from '../network/machine.js';
import { abandon, override } from './emitters.js';
import { withAddress } from './resolver.js';

type WriteCallback = (error?: Error | null) => void;
export type ConnectRequest = Partial<TcpSocketConnectOpts & IpcSocketConnectOpts>;

interface OnRead {
  buffer(): Uint8Array;
  callback(this: Socket, count: number, buffer: Uint8Array): unknown;
}

/** The `onread` option, which the constructor of a socket has put away under symbols. */
function onReadOf(socket: Socket): OnRead | undefined {
  const field = (name: string): unknown => {
    const key = Object.getOwnPropertySymbols(socket).find(({ description }) => description === name);
    return key && Reflect.get(socket, key);
  };
  const callback = field('kBufferCb') as OnRead['callback'] | null;
  if (!callback) return undefined;
  return { callback, buffer: (field('kBufferGen') ?? (() => field('kBuffer'))) as OnRead['buffer'] };
}

/** Stands between one socket and its endpoint, as libuv would. */
export class SocketDriver {
  readonly #socket: Socket;
  readonly #machine: Machine;
  readonly #run: (fn: () => void) => void;
  #endpoint: Endpoint | undefined;
  #reading = false;
  /** What the socket has asked for and is waiting on: to write `data`, or without it to end. */
  #request: { data: Buffer | undefined; done: WriteCallback } | undefined;
  #idle: VirtualTimeout | undefined;
  #resets = false;
  #hadError = false;
  readonly #onRead: OnRead | undefined;
  /** For `onread`, the bytes that did not fit in its buffer before it asked for a pause. */
  #leftOver: Buffer | undefined;
  #bytesRead = 0;
  #bytesWritten = 0;

  constructor(machine: Machine, socket: Socket) {
    this.#socket = socket;
    this.#machine = machine;
    this.#run = machine.captureContext();
    this.#onRead = onReadOf(socket);
    const { timeout = 0 } = socket;
    Socket.prototype.setTimeout.call(socket, 0);
    override(socket, this.#streamMethods());
    override(socket, this.#socketMembers());
    socket.setTimeout(timeout);
    if (this.#onRead !== undefined) socket.on('resume', () => this.#endpoint && this.#read());
    machine.onStop.add(this.#letGo);
  }

  connect(request: ConnectRequest): void {
    const machine = this.#machine;
    const socket = this.#socket;
    const dial = (local: Address, remote: Address): void => {
      const site = remote.port === undefined ? machine.site : machine.fabric.route(machine.site, remote.address);
      if (site === undefined) throw kernelError('connect', 'ENETUNREACH', remote);
      if (!socket.destroyed && machine.running) this.attach(new Endpoint(machine, local, site, remote)).connect();
    };
    const dialAddress = (found: string): void => {
      const remote = { address: isWildcard(found) ? loopbackOf(found) : found, port: Number(request.port) };
      const wanted = {
        address: request.localAddress ?? machine.sourceFor(remote.address),
        port: request.localPort ?? 0,
      };
      dial(machine.listeners.choose('bind', wanted), remote);
    };
    override(socket, { connecting: true });
    if (request.path) dial({ address: '' }, { address: request.path });
    else withAddress(machine, request.host || 'localhost', request, dialAddress, (error) => socket.destroy(error));
  }

  attach(endpoint: Endpoint): Endpoint {
    this.#endpoint = endpoint;
    endpoint.onChange = () => this.#run(this.#advance);
    return endpoint;
  }

  readonly #advance = (): void => {
    const socket = this.#socket;
    const { connected, failure, remote } = this.#endpoint as Endpoint;
    if (socket.destroyed) return;
    if (!connected) {
      if (failure !== undefined) socket.destroy(kernelError('connect', failure, remote));
      return;
    }
    if (socket.connecting) {
      override(socket, { connecting: false });
      socket.emit('connect');
      socket.emit('ready');
      if (!socket.isPaused()) socket.read(0);
    }
    this.#read();
    this.#write();
  };

  #read(): void {
    while (this.#reading && !this.#socket.destroyed && this.#machine.running) {
      if (this.#onRead !== undefined && !this.#handOver(this.#onRead)) return;
      let data: Buffer | null | undefined;
      try {
        data = this.#endpoint?.read();
      } catch (error) {
        this.#socket.destroy(error as Error);
      }
      if (data === undefined) return;
      this.#bytesRead += data?.length ?? 0;
      this.#idle?.refresh();
      if (this.#onRead !== undefined && data !== null) {
        this.#leftOver = data;
        continue;
      }
      this.#reading = false;
      if (this.#socket.push(data)) this.#reading = true;
      if (data === null) this.#socket.read(0);
    }
  }

  /** Passes the bytes that have been read to the `onread` callback, and says whether it wants more. */
  #handOver({ buffer, callback }: OnRead): boolean {
    while (this.#leftOver?.length && !this.#socket.isPaused()) {
      const target = buffer();
      const count = this.#leftOver.copy(target);
      this.#leftOver = this.#leftOver.subarray(count);
      if (callback.call(this.#socket, count, target) === false) this.#socket.pause();
    }
    return !this.#socket.isPaused();
  }

  #write(): void {
    const request = this.#request;
    const endpoint = this.#endpoint;
    if (request === undefined || !endpoint?.connected || !this.#machine.running) return;
    let failure: Error | undefined;
    try {
      if (request.data === undefined) endpoint.shutDown();
      else request.data = request.data.subarray(this.#count(endpoint.write(request.data)));
      if (request.data?.length) return;
    } catch (error) {
      failure = error as Error;
    }
    this.#request = undefined;
    request.done(failure);
  }

  #count(written: number): number {
    this.#bytesWritten += written;
    if (written > 0) this.#idle?.refresh();
    return written;
  }

  #ask(data: Buffer | undefined, done: WriteCallback): void {
    const caller = machines.getStore();
    if (caller?.running && caller.fabric !== this.#machine.fabric) {
      caller.refuse('A connection from an earlier run', 'Make its client or pool inside the host that uses it.');
    }
    this.#request = { data, done };
    this.#write();
  }

  /** The methods that any implementation of a `Duplex` provides. */
  #streamMethods(): object {
    const socket = this.#socket;
    const bytesOf = (chunk: Buffer | string, encoding: BufferEncoding): Buffer =>
      typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk;
    return {
      _read: () => {
        if (this.#reading) return;
        this.#reading = true;
        if (this.#endpoint?.readable) this.#machine.soon('a socket is ready', () => this.#run(this.#advance));
      },
      // As in Node, both kinds of write go through one method. Automatic hang-up holds a request back there.
      _write: (chunk: Buffer | string, encoding: BufferEncoding, done: WriteCallback) =>
        Reflect.get(socket, '_writeGeneric')(bytesOf(chunk, encoding), done),
      _writev: (chunks: { chunk: Buffer | string; encoding: BufferEncoding }[], done: WriteCallback) =>
        Reflect.get(socket, '_writeGeneric')(
          Buffer.concat(chunks.map(({ chunk, encoding }) => bytesOf(chunk, encoding))),
          done,
        ),
      _writeGeneric: (data: Buffer, done: WriteCallback) => this.#ask(data, done),
      // A socket without a descriptor would not say whether it closed with an error.
      emit: (event: string, ...args: unknown[]) =>
        Reflect.apply(Socket.prototype.emit, socket, event === 'close' ? [event, this.#hadError] : [event, ...args]),
      _final: (done: WriteCallback) => this.#ask(undefined, done),
      _destroy: (error: Error | null, done: WriteCallback) => {
        const request = this.#request;
        this.#request = undefined;
        this.#hadError = Boolean(error);
        this.#idle?.close();
        this.#machine.onStop.delete(this.#letGo);
        if (this.#machine.running) this.#endpoint?.close(this.#resets);
        Socket.prototype._destroy.call(socket, error, done);
        if (request !== undefined)
          this.#machine.soon('a write is given up', () => request.done(kernelError('write', 'ECANCELED')));
      },
    };
  }

  /** What a socket would ask of its descriptor. */
  #socketMembers(): object {
    const driver = this;
    const socket = this.#socket;
    const info = (side: 'local' | 'remote'): ReturnType<typeof addressInfo> =>
      this.#endpoint?.connected ? addressInfo(this.#endpoint[side]) : {};
    for (const side of ['local', 'remote'] as const) {
      for (const [name, key] of Object.entries({ Address: 'address', Port: 'port', Family: 'family' } as const)) {
        Object.defineProperty(socket, side + name, { get: () => info(side)[key], configurable: true });
      }
    }
    return {
      get pending() {
        return socket.connecting || socket.destroyed;
      },
      get bytesRead() {
        return driver.#bytesRead;
      },
      get bytesWritten() {
        return driver.#bytesWritten + socket.writableLength;
      },
      address: () => info('local'),
      ref: () => socket,
      unref: () => socket,
      resetAndDestroy: () => {
        this.#resets = true;
        return socket.destroy();
      },
      setTimeout: (timeout: number, onTimeout?: () => void) => {
        override(socket, { timeout });
        this.#idle?.close();
        this.#idle = undefined;
        if (onTimeout !== undefined) socket[timeout > 0 ? 'once' : 'off']('timeout', onTimeout);
        if (timeout > 0 && !socket.destroyed) {
          this.#run(() => (this.#idle = new VirtualTimeout(() => socket.emit('timeout'), timeout)));
        }
        return socket;
      },
    };
  }

  readonly #letGo = (): void => {
    this.#idle?.close();
    abandon(this.#socket);
  };
}
