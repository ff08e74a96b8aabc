// Receives on raw sockets.
import { AGAIN } from '../../core/wait/wait.js';
import { checkCount, show } from '../../util/check.js';
import { C, checkDescriptor, libc } from './libc.js';
import { AddressSlot, type RawAddress } from './sockaddr.js';
import { againOrThrow, whenReady } from './when-ready.js';

/** The most that one call receives. All share one buffer of this size, so a waiting call holds no memory. */
const LARGEST_READ = 256 * 1024;
let scratch: Buffer | undefined;

function receiveInto(fd: number, buffer: Uint8Array, size: number, peer?: AddressSlot): number | typeof AGAIN {
  // Even with no room for its bytes, a datagram has a sender to wait for.
  if (size === 0 && peer === undefined) return 0;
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

function fill(action: string, fd: number, buffer: Uint8Array, peer?: AddressSlot): number | Promise<number> {
  checkDescriptor(action, fd);
  if (!(buffer instanceof Uint8Array)) {
    throw new TypeError(`${action} needs a buffer but got ${show(buffer)}. Pass a Uint8Array to fill.`);
  }
  return whenReady<number>(action, fd, C.POLLIN, () => receiveInto(fd, buffer, buffer.length, peer));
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
  return await fill('sockRecvInto', fd, buffer);
}

/** Waits for a datagram, and gives its first `n` bytes and its sender. If cancelled, nothing is consumed. */
export async function sockRecvfrom(fd: number, n: number): Promise<[data: Buffer, sender: RawAddress]> {
  const sender = new AddressSlot();
  return [await receive('sockRecvfrom', fd, n, sender), sender.decode()];
}

/**
 * {@link sockRecvfrom} into `buffer`. Gives the number of bytes and the sender. What does not fit is dropped.
 * If cancelled, nothing is consumed.
 */
export async function sockRecvfromInto(fd: number, buffer: Uint8Array): Promise<[count: number, sender: RawAddress]> {
  const sender = new AddressSlot();
  return [await fill('sockRecvfromInto', fd, buffer, sender), sender.decode()];
}
