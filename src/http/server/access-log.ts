import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { Callback } from '../../core/task/callback.js';
import type { LoopContext } from '../../transports/base/loop-context.js';
import type { BodyWriter } from './body-writer.js';

/** What the access log is told about one request. The URL and headers are the client's own text: escape them. */
export interface AccessLogEntry {
  method: string;
  url: string;
  /** The request's headers. */
  headers: IncomingHttpHeaders;
  /** `null` on a Unix socket. */
  remoteAddress: string | null;
  /** `null` if the client left before there was an answer. */
  status: number | null;
  /** The size of the body given to `write` and `end`, before compression. */
  bytes: number;
  /** The milliseconds from the arrival of the request's headers to the end of the response. */
  duration: number;
  /** Whether the whole response was handed to the kernel. */
  complete: boolean;
}

/**
 * Notes that `request` has arrived, and gives the function that logs it once its response is over.
 * @internal
 */
export function beginEntry(
  log: (entry: AccessLogEntry) => unknown,
  context: LoopContext,
  request: IncomingMessage,
  writer: BodyWriter,
): (complete: boolean) => void {
  const { clock } = context.scheduler;
  const arrival = clock.now();
  const { method = '', url = '', headers, socket } = request;
  const { remoteAddress = null } = socket;
  return (complete) => {
    const { raw, size: bytes } = writer;
    const status = raw.headersSent ? raw.statusCode : null;
    const entry = { method, url, headers, remoteAddress, status, bytes, duration: clock.now() - arrival, complete };
    const callback = context.run(() => new Callback(context.root, log as () => unknown, [entry]));
    // After the loop has closed, the last responses may still be on their way.
    if (context.scheduler.closed) callback.run();
    else context.scheduler.enqueue(callback);
  };
}
