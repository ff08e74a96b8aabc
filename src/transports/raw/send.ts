// Sends on raw sockets.
import type { FileHandle } from 'node:fs/promises';
import { InvalidStateError } from '../../core/errors.js';
import { AGAIN } from '../../core/wait/wait.js';
import { type Bytes, checkBytes } from '../../util/bytes.js';
import { asBuffer } from '../base/as-buffer.js';
import { checkpoint } from '../base/waiting.js';
import { copyFile, type SendfileOptions } from '../byte-stream/copy-file.js';
import { C, checkDescriptor, closedError, libc } from './libc.js';
import { type DescriptorWatch, hold, unwatch, watchesOf } from './poller.js';
import { AddressSlot, encodeNumeric, type RawAddress } from './sockaddr.js';
import { socketOption } from './sockets.js';
import { againOrThrow, whenReady } from './when-ready.js';

/** The calls that have begun to send and have more to come, each with its name. */
const unfinished = new WeakMap<DescriptorWatch, string>();

function checkNoOtherSends(fd: number, own?: DescriptorWatch): void {
  const other = watchesOf(fd).find((watch) => watch !== own && unfinished.has(watch));
  if (other === undefined) return;
  throw new InvalidStateError(`${unfinished.get(other)} is already sending on descriptor ${fd}. Await that first.`);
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

function sendAll(action: string, fd: number, bytes: Uint8Array, claim?: DescriptorWatch): void | Promise<void> {
  let rest = bytes;
  return whenReady<void>(action, fd, C.POLLOUT, (watch) => {
    checkNoOtherSends(fd, claim);
    const count = send(fd, rest);
    if (count === rest.length) return undefined;
    if (count !== AGAIN) rest = rest.subarray(count);
    unfinished.set(watch, action);
    return AGAIN;
  });
}

/** Sends as much of `data` as fits, waiting until some does, and gives that number. If cancelled, nothing is sent. */
export async function sockSend(fd: number, data: Bytes): Promise<number> {
  const bytes = outgoing('sockSend', fd, data);
  return await whenReady<number>('sockSend', fd, C.POLLOUT, () => send(fd, bytes));
}

/**
 * Sends all of `data`, which must not change meanwhile. If cancelled, a first part may have been sent:
 * `sockSend` says how much.
 * @throws {InvalidStateError} while another, or `sockSendfile`, is under way on `fd`, because their bytes would mix.
 */
export async function sockSendall(fd: number, data: Bytes): Promise<void> {
  await sendAll('sockSendall', fd, outgoing('sockSendall', fd, data));
}

/** Sends `data` as one datagram to a path or an IP address, and gives its size. If cancelled, nothing is sent. */
export async function sockSendto(fd: number, data: Bytes, address: RawAddress): Promise<number> {
  const bytes = outgoing('sockSendto', fd, data);
  const to = encodeNumeric('sockSendto', AddressSlot.of(fd).family, address);
  return await whenReady<number>('sockSendto', fd, C.POLLOUT, () => send(fd, bytes, to));
}

/**
 * Sends a file, or part of it, on the stream socket `fd` in flat memory, and gives the number of bytes.
 * A `FileHandle` stays open, at its position. If cancelled, a first part may have been sent.
 * @throws {InvalidStateError} while another, or `sockSendall`, is under way on `fd`, because their bytes would mix.
 */
export async function sockSendfile(
  fd: number,
  file: string | URL | FileHandle,
  options: SendfileOptions = {},
): Promise<number> {
  const action = 'sockSendfile';
  checkDescriptor(action, fd);
  if (socketOption(fd, C.SO_TYPE) !== C.SOCK_STREAM) {
    throw new RangeError(`${action} needs a stream socket, and descriptor ${fd} is not one. Use sockSendto.`);
  }
  checkNoOtherSends(fd);
  // While the file is being read, this keeps other senders out, and hears if the descriptor's number is given up.
  let failure: Error | undefined;
  const claim: DescriptorWatch = {
    fd,
    events: C.POLLOUT,
    onReady: () => {},
    onClose: () => claim.onFailure(closedError(action, fd)),
    onFailure: (error) => {
      failure = error;
    },
  };
  unfinished.set(claim, action);
  hold(claim);
  try {
    await checkpoint();
    return await copyFile(action, file, options, async (piece) => {
      if (failure !== undefined) throw failure;
      await sendAll(action, fd, piece, claim);
    });
  } finally {
    unwatch(claim);
  }
}
