// Where Node's request and response of HTTP/2 differ from those of HTTP/1, whose types they are given under.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import type { Duplex } from 'node:stream';

/** The stream of a request of HTTP/2. */
export function http2StreamOf(request: IncomingMessage): ServerHttp2Stream | undefined {
  return request.httpVersionMajor === 2 ? (request as { stream?: ServerHttp2Stream }).stream : undefined;
}

/** What closes when the client of `request` leaves: its stream in HTTP/2, and otherwise its socket. */
export function carrierOf(request: IncomingMessage): Duplex {
  return http2StreamOf(request) ?? request.socket;
}

export function clientHasLeft(request: IncomingMessage): boolean {
  const stream = http2StreamOf(request);
  return stream === undefined ? request.socket.destroyed : stream.destroyed || stream.aborted;
}

/** Whether `end` has been called. In HTTP/2, `writableEnded` is also true after a reset, and all through a HEAD. */
export function hasEnded(response: ServerResponse): boolean {
  return response.req.httpVersionMajor === 2 ? response.finished : response.writableEnded;
}

/** Whether the connection has been handed to another protocol, such as WebSocket, so that no response may be written. */
export function isUpgraded(request: IncomingMessage): boolean {
  return (request as { upgrade?: unknown }).upgrade === true;
}
