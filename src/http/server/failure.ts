// What a client is told when its handler does not end well.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { CancelledError } from '../../core/errors.js';
import { loopOf } from '../../core/loop/loop.js';
import type { Task } from '../../core/task/task.js';
import { ConnectionLost, HttpError, httpErrorIn, phraseOf } from '../message/errors.js';
import { http2StreamOf } from './versions.js';

/** These describe the answer that the handler meant to give, and would be wrong on an error. */
const ABOUT_THE_ANSWER =
  /^(content-(?!security)|transfer-encoding|trailer|etag|last-modified|cache-control|expires|location)/;

/** The name of a request's task. The query is left out, because it may hold secrets and names end up in logs. */
export function taskNameOf({ method, url = '' }: IncomingMessage): string {
  const query = url.indexOf('?');
  return `${method} ${query < 0 ? url : url.slice(0, query)}`;
}

/** Whether `error` is what a read of the request, or a write of the response, throws when the client has left. */
export function isAboutTheConnection(error: unknown): boolean {
  if (error instanceof ConnectionLost) return true;
  const { code, message } = (error ?? {}) as NodeJS.ErrnoException;
  if (code === 'ERR_STREAM_PREMATURE_CLOSE') return true;
  // The second is from the body parsers of Express and Koa.
  return (code === 'ECONNRESET' && message === 'aborted') || (code === 'ECONNABORTED' && message === 'request aborted');
}

/** Tells the loop's exception handler, unless `exception` is a way to answer or to stop. */
export function reportFailure(task: Task<unknown>, exception: unknown): void {
  if (httpErrorIn(exception) !== undefined || exception instanceof CancelledError) return;
  const message = `Unhandled error in the handler of ${task.getName()}`;
  loopOf(task.root).callExceptionHandler({ message, exception, task });
}

/** `error` as a client may see it. */
export function asHttpError(error: unknown): HttpError {
  return httpErrorIn(error) ?? new HttpError(error instanceof CancelledError ? 503 : 500, undefined, { cause: error });
}

/**
 * Answers with the status that `error` stands for, or breaks the connection if it is too late for that.
 * @returns the size of the body that it sent
 */
export function answerFailure(response: ServerResponse, error: unknown): number {
  try {
    if (!response.headersSent) return answer(response, asHttpError(error));
  } catch (fault) {
    // Node refuses an `HttpError` that was given a bad header after it was made.
    if (httpErrorIn(error) !== undefined && !response.headersSent) return answerFailure(response, fault);
  }
  breakOff(response);
  return 0;
}

function answer(response: ServerResponse, { status, message, headers }: HttpError): number {
  const size = Buffer.byteLength(message);
  for (const name of response.getHeaderNames()) if (ABOUT_THE_ANSWER.test(name)) response.removeHeader(name);
  // HTTP/2 has no phrases, and Node warns of one.
  response.writeHead(status, response.req.httpVersionMajor === 2 ? undefined : phraseOf(status), {
    'content-type': 'text/plain; charset=utf-8',
    'x-content-type-options': 'nosniff',
    ...headers,
    'content-length': size,
  });
  response.end(message);
  return response.req.method === 'HEAD' ? 0 : size;
}

/** Ends a response so that no client can take it for complete. What was written in this turn still goes out. */
function breakOff(response: ServerResponse): void {
  const stream = http2StreamOf(response.req);
  if (stream !== undefined) {
    // Without an error the reset would say that all is well.
    stream.destroy(new ConnectionLost('The response was broken off'));
    return;
  }
  const { socket } = response;
  // Which of the two Node corks depends on its version.
  for (const sink of [response, socket]) while (sink?.writableCorked) sink.uncork();
  // To HTTP/1.0, an orderly close is the end of the body.
  if (response.req.httpVersion === '1.0' && socket !== null && isPlainTcp(socket)) socket.resetAndDestroy();
  else response.destroy();
}

function isPlainTcp(socket: Socket): boolean {
  return !socket.destroyed && socket.remotePort !== undefined && !(socket as TLSSocket).encrypted;
}
