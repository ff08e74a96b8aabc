import { checkCount, show } from '../../core/check.js';
import { InvalidStateError } from '../../core/errors.js';
import { AGAIN } from '../../core/wait.js';
import { asBuffer, type Bytes, checkBytes } from '../bytes.js';
import { C, checkDescriptor, libc } from './libc.js';
import { type Watch, watchesOf } from './poller.js';
import { AddressSlot, encodeNumeric, type RawAddress } from './sockaddr.js';
import { againOrThrow, whenReady } from './when-ready.js';

/** The most that one call receives. All share one buffer of this size, so a waiting call holds no memory. */
const LARGEST_READ = 256 * 1024;
let scratch: Buffer | undefined;

/** The calls of `sockSendall` that have had to wait. */
const unfinished = new WeakSet<Watch>();

function receiveInto(fd: number, buffer: Uint8Array, size: number, peer?: AddressSlot): number | typeof AGAIN {
  if (size === 0) return 0;
  const count = libc().recvfrom(fd, buffer, size, C.MSG_DONTWAIT, peer?.bytes ?? null, peer?.length ?? null);
  return count < 0 ? againOrThrow('recv', fd) : count;
}

function receive(action: string, fd: number, n: number, peer?: AddressSlot): Buffer | Promise<Buffer> {
  checkDescriptor(action, fd);
  checkCount(action, n);
  return whenReady<Buffer>(action, fd, C.POLLIN, () => {
    scratch ??= Buffer.allocUnsafeSlow(LARGEST_READ);
    const count = receiveInto(fd, scratch, Math.min(n, LARGEST_READ), peer);
    return count === AGAIN ? AGAIN : Buffer.from(scratch.subarray(0, count));
  });
}

function send(fd: number, bytes: Uint8Array, to: Buffer | null = null): number | typeof AGAIN {
  const count = libc().sendto(fd, bytes, bytes.length, C.MSG_DONTWAIT, to, to?.length ?? 0);
  return count < 0 ? againOrThrow('send', fd) : count;
}

function outgoing(action: string, fd: number, data: Bytes): Uint8Array {
  checkDescriptor(action, fd);
  checkBytes(action, data);
  return asBuffer(data);
}

/**
 * Waits for data on the socket `fd` and gives up to `n` bytes, and at most 256 KiB. An empty buffer is the end.
 * If cancelled, nothing is consumed.
 */
export async function sockRecv(fd: number, n: number): Promise<Buffer> {
  return await receive('sockRecv', fd, n);
}

/** {@link sockRecv} into `buffer`. Gives the number of bytes. If cancelled, nothing is consumed. */
export async function sockRecvInto(fd: number, buffer: Uint8Array): Promise<number> {
  checkDescriptor('sockRecvInto', fd);
  if (!(buffer instanceof Uint8Array)) {
    throw new TypeError(`sockRecvInto needs a buffer but got ${show(buffer)}. Pass a Uint8Array to fill.`);
  }
  return await whenReady<number>('sockRecvInto', fd, C.POLLIN, () => receiveInto(fd, buffer, buffer.length));
}

/** Waits for a datagram, and gives its first `n` bytes and its sender. If cancelled, nothing is consumed. */
export async function sockRecvfrom(fd: number, n: number): Promise<[data: Buffer, sender: RawAddress]> {
  const sender = new AddressSlot();
  return [await receive('sockRecvfrom', fd, n, sender), sender.decode()];
}

/** Sends as much of `data` as fits, waiting until some does, and gives that number. If cancelled, nothing is sent. */
export async function sockSend(fd: number, data: Bytes): Promise<number> {
  const bytes = outgoing('sockSend', fd, data);
  return await whenReady<number>('sockSend', fd, C.POLLOUT, () => send(fd, bytes));
}

/**
 * Sends all of `data`, which must not change meanwhile. If cancelled, a first part may have been sent:
 * `sockSend` says how much.
 * @throws {InvalidStateError} while another is under way on `fd`, because their bytes would mix.
 */
export async function sockSendall(fd: number, data: Bytes): Promise<void> {
  let rest = outgoing('sockSendall', fd, data);
  await whenReady('sockSendall', fd, C.POLLOUT, (watch) => {
    if (watchesOf(fd).some((other) => unfinished.has(other))) {
      throw new InvalidStateError(`sockSendall is already sending on descriptor ${fd}. Await that first.`);
    }
    const count = send(fd, rest);
    if (count === rest.length) return undefined;
    if (count !== AGAIN) rest = rest.subarray(count);
    unfinished.add(watch);
    return AGAIN;
  });
}

/** Sends `data` as one datagram to a path or an IP address, and gives its size. If cancelled, nothing is sent. */
export async function sockSendto(fd: number, data: Bytes, address: RawAddress): Promise<number> {
  const bytes = outgoing('sockSendto', fd, data);
  const to = encodeNumeric('sockSendto', AddressSlot.of(fd).family, address);
  return await whenReady<number>('sockSendto', fd, C.POLLOUT, () => send(fd, bytes, to));
}
