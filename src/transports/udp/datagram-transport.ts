import type { Socket } from 'node:dgram';
import { InvalidStateError } from '../../core/errors.js';
import { type Bytes, checkBytes } from '../../util/bytes.js';
import { checkOptions } from '../../util/check.js';
import { checkHost, checkPort } from '../base/address.js';
import { type BaseProtocol, BaseTransport } from '../base/base-transport.js';
import { infoNamed, type SocketAddress } from '../base/extra-info.js';

/** The callbacks of a UDP endpoint. Each is optional, and runs on the loop but in no task. */
export interface DatagramProtocol extends BaseProtocol<DatagramTransport> {
  /** A datagram arrived from `address`. */
  datagramReceived?(data: Buffer, address: SocketAddress): unknown;
  /** Sending or receiving failed, for example with `ECONNREFUSED`. The endpoint stays open. */
  errorReceived?(error: NodeJS.ErrnoException): unknown;
}

/** What `getExtraInfo` knows of a UDP endpoint, by name. */
export interface DatagramExtraInfo {
  /** The peer's address, if it is connected. */
  peername: SocketAddress;
  /** Our own address. */
  sockname: SocketAddress;
  /** Node's socket, for options such as `addMembership`. */
  socket: Socket;
}

/** A UDP endpoint, which calls its protocol as things happen. */
export class DatagramTransport extends BaseTransport<DatagramProtocol> {
  readonly #socket: Socket;
  readonly #info: Partial<DatagramExtraInfo>;
  /** The name that it was connected by. */
  readonly #remoteHost: string | undefined;
  #unsentBytes = 0;
  #unsentCount = 0;
  #closing = false;
  #released = false;

  /**
   * Takes over a bound socket, and calls `connectionMade`.
   * @internal
   */
  constructor(socket: Socket, protocol: DatagramProtocol, remoteHost: string | undefined) {
    super(protocol);
    const plain = ({ address, port }: { address: string; port: number }): SocketAddress => ({ host: address, port });
    this.#socket = socket;
    this.#remoteHost = remoteHost;
    this.#info = { socket, sockname: plain(socket.address()) };
    if (remoteHost !== undefined) this.#info.peername = plain(socket.remoteAddress());
    socket.on('message', (data, from) => {
      if (!this.#closing) this.call('datagramReceived', (its) => its.datagramReceived?.(data, plain(from)));
    });
    socket.on('error', (error) => this.#onError(error));
    socket.on('close', () => {
      this.#closing = this.#released = true;
      this.announceLoss();
    });
    this.call('connectionMade', (its) => its.connectionMade?.(this));
  }

  /**
   * Sends a copy of `data` as one datagram, which may be empty. A failure goes to `errorReceived`.
   * @param address where to, which a connected endpoint does not need
   * @throws {InvalidStateError} once it is closing.
   */
  sendto(data: Bytes, address?: SocketAddress | null): void {
    checkBytes('sendto', data);
    if (this.#closing) throw new InvalidStateError('sendto was called on a closed endpoint. Check isClosing() first.');
    const target = this.#targetOf(address ?? undefined);
    const copy = Buffer.from(data);
    const sent = (error: Error | null): void => {
      this.#unsentCount--;
      this.#unsentBytes -= copy.length;
      if (error) this.#onError(error);
      if (!this.#released) this.checkWatermarks();
      if (this.#closing) this.close();
    };
    this.context.run(() =>
      target === undefined ? this.#socket.send(copy, sent) : this.#socket.send(copy, target.port, target.host, sent),
    );
    this.#unsentCount++;
    this.#unsentBytes += copy.length;
    this.checkWatermarks();
  }

  /** Gives a fact about the endpoint, or `fallback` if it has none of that name. */
  getExtraInfo<K extends keyof DatagramExtraInfo>(name: K): DatagramExtraInfo[K] | null;
  getExtraInfo<K extends keyof DatagramExtraInfo, F>(name: K, fallback: F): DatagramExtraInfo[K] | F;
  getExtraInfo(name: string, fallback?: unknown): unknown;
  getExtraInfo(name: string, fallback: unknown = null): unknown {
    return infoNamed(this.#info, name) ?? fallback;
  }

  /** How many bytes have been given to `sendto` but not yet to the kernel. */
  getWriteBufferSize(): number {
    return this.#released ? 0 : this.#unsentBytes;
  }

  /** Whether it is closing or closed. */
  isClosing(): boolean {
    return this.#closing;
  }

  /** Stops receiving, sends what is buffered, and then closes. */
  close(): void {
    this.#closing = true;
    if (this.#unsentCount === 0) this.abort();
  }

  /** Closes at once, and drops what is buffered. */
  abort(): void {
    if (this.#released) return;
    this.#closing = this.#released = true;
    this.#socket.close();
  }

  /** @internal */
  fail(error: Error): void {
    if (!this.#released) this.error = error;
    this.abort();
  }

  #targetOf(address: SocketAddress | undefined): SocketAddress | undefined {
    const peer = this.#info.peername;
    if (address === undefined && peer !== undefined) return undefined;
    checkOptions('sendto on an unconnected endpoint', address, "{ host: '127.0.0.1', port: 9999 }");
    const { host, port } = address as SocketAddress;
    checkHost('sendto', host);
    checkPort('sendto', port, 1);
    if (peer === undefined) return address;
    if (port === peer.port && (host === peer.host || host === this.#remoteHost)) return undefined;
    throw new RangeError(
      `sendto got ${host}:${port}, but the endpoint is connected to ${peer.host}:${peer.port}. Leave the address out.`,
    );
  }

  #onError(error: Error): void {
    if (!this.#released) this.call('errorReceived', (protocol) => protocol.errorReceived?.(error));
  }
}
