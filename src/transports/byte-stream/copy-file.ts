// The reading half of `sendfile`.
import type { FileHandle } from 'node:fs/promises';
import { checkCount, checkOptions, show } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { nodeFs } from '../base/node.js';
import { BATCH } from './write-buffer.js';

/** The options of `sendfile` and `sockSendfile`. */
export interface SendfileOptions {
  /** Where in the file to start. The default is 0. */
  offset?: number | undefined;
  /** The most bytes to send. The default is all of them. */
  count?: number | null | undefined;
}

/**
 * Gives part of a file to `send`, a piece at a time, and counts the bytes. The piece's buffer is reused.
 * @internal
 */
export async function copyFile(
  action: string,
  file: string | URL | FileHandle,
  options: SendfileOptions,
  send: (piece: Buffer) => Promise<void>,
): Promise<number> {
  checkOptions(action, options, '{ offset: 0, count: 1024 }');
  checkOptionNames(action, options, ['offset', 'count']);
  const { offset = 0 } = options;
  const count = options.count ?? Infinity;
  checkCount(`The offset of ${action}`, offset);
  checkCount(`The count of ${action}`, count);
  const byName = typeof file === 'string' || file instanceof URL;
  if (!byName && typeof file?.read !== 'function') {
    throw new TypeError(`${action} needs a file but got ${show(file)}. Pass a path or a FileHandle.`);
  }
  const { promises, constants } = nodeFs();
  // Opening a named pipe would otherwise block, beyond the reach of cancellation.
  const handle = byName ? await promises.open(file, constants.O_RDONLY | constants.O_NONBLOCK) : file;
  try {
    const piece = Buffer.allocUnsafe(Math.min(count, BATCH));
    let sent = 0;
    while (sent < count) {
      const { bytesRead } = await handle.read(piece, 0, Math.min(piece.length, count - sent), offset + sent);
      if (bytesRead === 0) break;
      await send(piece.subarray(0, bytesRead));
      sent += bytesRead;
    }
    return sent;
  } finally {
    if (byName) await handle.close();
  }
}
