import type { BindOptions, SocketOptions } from 'node:dgram';
import { EventEmitter } from 'node:events';
import type { LookupFunction } from 'node:net';
import { systemError } from '../../transports/base/node.js';
import { onAbort } from '../../util/abort.js';
import { type Address, addressInfo, isWildcard, kernelError, loopbackOf } from '../network/addresses.js';
import { sendDatagram } from '../network/datagrams.js';
import type { Machine } from '../network/machine.js';
import { withAddress } from './resolver.js';

type SendCallback = (error: Error | null, sent?: number) => void;
type Payload = string | NodeJS.ArrayBufferView;

const LARGEST = 65_507;
const BROADCAST = ['255.255.255.255', '10.0.255.255'];

function bytesOf(message: Payload): Buffer {
  return typeof message === 'string'
    ? Buffer.from(message)
    : Buffer.from(message.buffer, message.byteOffset, message.byteLength);
}

/** Removes and gives the last argument, if that is a function. */
function takeCallback<F>(args: unknown[]): F | undefined {
  return typeof args.at(-1) === 'function' ? (args.pop() as F) : undefined;
}

/** What `dgram.createSocket` gives on a simulated machine. */
export class SimulatedDatagramSocket extends EventEmitter {
  readonly #machine: Machine;
  readonly #run: (fn: () => void) => void;
  readonly #options: SocketOptions & { reusePort?: boolean };
  readonly #wildcard: string;
  #local: Address | undefined;
  #remote: Address | undefined;
  #broadcasts = false;
  #closed = false;

  constructor(machine: Machine, options: SocketOptions) {
    super();
    this.#machine = machine;
    this.#run = machine.captureContext();
    this.#options = options;
    this.#wildcard = options.type === 'udp6' ? '::' : '0.0.0.0';
    const unknown = ['sendBlockList', 'receiveBlockList'].find((name) => Reflect.get(options, name));
    if (unknown !== undefined) machine.refuse(`The option ${unknown}`, 'Leave it out for the test.');
    const { signal } = options;
    if (signal?.aborted) {
      this.close();
    } else if (signal !== undefined) {
      this.once(
        'close',
        onAbort(signal, () => this.#closed || this.close()),
      );
    }
  }

  bind(...args: unknown[]): this {
    const onListening = takeCallback<() => void>(args);
    const { port, address } = (
      typeof args[0] === 'object' ? args[0] : { port: args[0], address: args[1] }
    ) as BindOptions;
    if (onListening !== undefined) this.once('listening', onListening);
    this.#withAddress(address || this.#wildcard, undefined, (found) => this.#bind(found, Number(port ?? 0)));
    return this;
  }

  connect(port: number, ...args: unknown[]): void {
    const done = takeCallback<(error?: Error) => void>(args);
    this.#withAddress(args[0] as string | undefined, done, (address) => {
      if (this.#machine.fabric.route(this.#machine.site, address) === undefined) {
        throw kernelError('connect', 'ENETUNREACH', { address, port });
      }
      this.#local = { ...this.#sourceFor(address) };
      this.#remote = { address, port };
      this.emit('connect');
      done?.();
    });
  }

  disconnect(): void {
    this.#remote = undefined;
  }

  send(message: Payload | Payload[], ...args: unknown[]): void {
    const done = takeCallback<SendCallback>(args);
    const sliced = typeof args[1] === 'number';
    const [offset, length] = (sliced ? args.splice(0, 2) : [0, Infinity]) as [number, number];
    const data = Buffer.concat([message].flat().map(bytesOf)).subarray(offset, offset + length);
    const [port = this.#remote?.port, host = this.#remote?.address] = args as [number?, string?];
    this.#withAddress(host, done, (address) => {
      this.#send(data, { address, port: Number(port) });
      done?.(null, data.length);
    });
  }

  close(onClose?: () => void): this {
    this.#checkOpen();
    this.#closed = true;
    this.#machine.datagramSockets.unbind(this.#receive);
    if (onClose !== undefined) this.once('close', onClose);
    this.#machine.soon('a UDP socket closes', () => this.emit('close'));
    return this;
  }

  address(): object {
    this.#checkOpen();
    if (this.#local === undefined) throw kernelError('getsockname', 'EBADF');
    return addressInfo(this.#local);
  }

  remoteAddress(): object {
    if (this.#remote === undefined) throw systemError('ERR_SOCKET_DGRAM_NOT_CONNECTED', 'Not connected');
    return addressInfo(this.#remote);
  }

  setBroadcast(allowed: boolean): void {
    this.#broadcasts = allowed;
  }

  addMembership(): never {
    return this.#machine.refuse('Multicast', 'Send to each host, or broadcast.');
  }

  ref(): this {
    return this;
  }

  unref(): this {
    return this;
  }

  #withAddress(
    name: string | undefined,
    onError: ((error: Error) => void) | undefined,
    use: (address: string) => void,
  ): void {
    this.#checkOpen();
    const family = this.#wildcard === '::' ? 6 : 4;
    const fail = (error: Error): unknown => (onError ? onError(error) : this.emit('error', error));
    const options = { family, lookup: this.#options.lookup as LookupFunction | undefined };
    const host = name || loopbackOf(this.#wildcard);
    this.#run(() => withAddress(this.#machine, host, options, (address) => this.#closed || use(address), fail));
  }

  #bind(address: string, port: number): Address {
    const { ipv6Only, reuseAddr, reusePort = reuseAddr } = this.#options;
    const local = this.#machine.datagramSockets.bind('bind', this.#receive, { address, port, ipv6Only, reusePort });
    this.#local = local;
    this.emit('listening');
    return local;
  }

  #sourceFor(target: string): Address {
    const { address, port } = this.#local ?? this.#bind(this.#wildcard, 0);
    return { address: isWildcard(address) ? this.#machine.sourceFor(target) : address, port };
  }

  #send(data: Buffer, to: Address): void {
    const machine = this.#machine;
    const from = this.#sourceFor(to.address);
    const onRefused = (): void =>
      this.#run(() => this.#remote && !this.#closed && this.emit('error', kernelError('recvmsg', 'ECONNREFUSED')));
    if (data.length > LARGEST) throw kernelError('send', 'EMSGSIZE', to);
    if (BROADCAST.includes(to.address)) {
      if (!this.#broadcasts) throw kernelError('send', 'EACCES', to);
      for (const site of machine.fabric.sites.values()) sendDatagram(machine, site, { data, from, to, onRefused() {} });
      return;
    }
    const site = machine.fabric.route(machine.site, to.address);
    if (site === undefined) throw kernelError('send', 'ENETUNREACH', to);
    sendDatagram(machine, site, { data, from, to, onRefused });
  }

  readonly #receive = (data: Buffer, from: Address): void => {
    const remote = this.#remote;
    if (remote !== undefined && (remote.address !== from.address || remote.port !== from.port)) return;
    this.#run(() => this.emit('message', data, { ...addressInfo(from), size: data.length }));
  };

  #checkOpen(): void {
    if (this.#closed) throw systemError('ERR_SOCKET_DGRAM_NOT_RUNNING', 'Not running');
  }
}
