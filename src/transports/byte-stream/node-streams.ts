// The ways in which Node's streams differ from a plain descriptor.

import type { Duplex, Readable, Writable } from 'node:stream';
import { descriptorOf } from '../../host/node/pipe-reader-watch.js';
import { isSocket } from '../base/extra-info.js';
import { codeOf, nodeFs } from '../base/node.js';

/** Standard input, output and error belong to the whole process, so a transport lets go of them but leaves them open. */
export function isStandard(stream: Readable | Writable): boolean {
  const { fd } = stream as { fd?: unknown };
  return (
    (fd === 0 && stream === process.stdin) ||
    (fd === 1 && stream === process.stdout) ||
    (fd === 2 && stream === process.stderr)
  );
}

/**
 * The reset behind a socket's apparent end, if there is one. When the last data and a reset arrive together, libuv
 * reports the end without reading again, so the error is still on the descriptor.
 */
export function hiddenReset(stream: Readable): Error | undefined {
  const fd = descriptorOf(stream);
  if (fd < 0 || !isSocket(stream)) return undefined;
  try {
    // Node's sockets include pipes and terminals, which can have more to read after an end.
    if (stream.localPort === undefined && !nodeFs().fstatSync(fd).isSocket()) return undefined;
    nodeFs().readSync(fd, Buffer.allocUnsafe(1));
  } catch (error) {
    if (codeOf(error) === 'ECONNRESET') return error as Error;
  }
  return undefined;
}

/** Whether `sink` has all its input and still has output, as gzip may. Destroying it would rob whoever reads that. */
export function isStillRead(sink: Readable | Writable): boolean {
  return !isSocket(sink) && (sink as Duplex).writableFinished && (sink as Duplex).readable;
}

/** Destroys `stream`, and calls `done` once its descriptor is closed. Only a file's takes time. */
export function release(stream: Readable | Writable, done: () => void): void {
  if (!isStandard(stream)) {
    stream.destroy();
    const isFile =
      !isSocket(stream) && (stream instanceof nodeFs().ReadStream || stream instanceof nodeFs().WriteStream);
    if (isFile && !stream.closed) {
      (stream as Readable).once('close', done);
      return;
    }
  }
  done();
}
