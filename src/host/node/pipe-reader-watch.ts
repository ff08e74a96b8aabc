// Notices that nobody reads a pipe any more, without writing to it.
//
// The kernel tells `epoll` so with an error on the write end, but libuv refuses to poll a pipe that is open only for
// writing. It does not make that check for a TCP handle. So a second descriptor of the pipe is given to one, which
// stays silent until the reader has gone, and then fails to read.

import type { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { nodeModule } from './modules.js';

interface TcpBinding {
  TCP: new (type: number) => { open(fd: number): number; close(): void };
  constants: { SOCKET: number };
}

function ignore(): void {}

/** The descriptor under one of Node's sockets or pipes, or -1. */
export function descriptorOf(stream: object): number {
  return (stream as { _handle?: { fd?: number } | null })._handle?.fd ?? -1;
}

/**
 * Calls `onGone` once the pipe under `sink` has no reader, and gives a function that ends the watch.
 * It does nothing for any other kind of stream, or where it cannot work. The next write then finds out.
 */
export function watchPipeReader(sink: Writable, onGone: () => void): () => void {
  const fd = descriptorOf(sink);
  if (fd < 0 || process.platform !== 'linux') return ignore;
  try {
    if (!nodeModule('node:fs').fstatSync(fd).isFIFO()) return ignore;
    const watch = pollingCopyOf(fd)?.on('error', onGone).unref().resume();
    return () => void watch?.off('error', onGone).on('error', ignore).destroy();
  } catch (error) {
    // A named pipe cannot be opened once its reader has gone.
    if ((error as NodeJS.ErrnoException).code === 'ENXIO') process.nextTick(onGone);
    return ignore;
  }
}

function pollingCopyOf(fd: number): Socket | undefined {
  const { closeSync, constants, openSync } = nodeModule('node:fs');
  const binding = (process as unknown as { binding(name: string): TcpBinding }).binding('tcp_wrap');
  const copy = openSync(`/proc/self/fd/${fd}`, constants.O_WRONLY | constants.O_NONBLOCK);
  const handle = new binding.TCP(binding.constants.SOCKET);
  if (handle.open(copy) !== 0) {
    handle.close();
    closeSync(copy);
    return undefined;
  }
  return new (nodeModule('node:net').Socket)({ handle, writable: false } as object);
}
