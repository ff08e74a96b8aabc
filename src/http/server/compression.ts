// Decides whether a response is compressed, and sets its headers to match.
import type { ServerResponse } from 'node:http';
import type { Transform } from 'node:stream';
import { chooseCoding, createEncoder } from '../message/codings.js';

/** Below this many bytes, the response fits in one packet either way. */
const SMALLEST = 1024;
const TEXTUAL = /^text\/|[/+](json|xml|javascript|x-ndjson|yaml|wasm)\s*(;|$)/i;

/**
 * If `response` is worth compressing and its client agrees, sets the headers and gives the stream to write through.
 * The answer to a HEAD, and a 304, get the headers that describe the answer to a GET, and no stream.
 * @param size the length of the body that a GET would have, if it is known
 */
export function startCompression(response: ServerResponse, size: number | undefined): Transform | undefined {
  const header = (name: string): string => `${response.getHeader(name) ?? ''}`;
  const type = header('content-type');
  if (type !== '' && !TEXTUAL.test(type)) return undefined;
  if (response.hasHeader('content-encoding') || /\bno-transform\b/i.test(header('cache-control'))) return undefined;
  if (!/accept-encoding|\*/i.test(header('vary'))) response.appendHeader('vary', 'Accept-Encoding');

  const { statusCode, req: request } = response;
  const coding = chooseCoding(request.headers['accept-encoding']);
  if (coding === undefined || statusCode === 204 || statusCode === 206) return undefined;
  const etag = header('etag');
  const held = request.headers['if-none-match'];
  // A 304 seldom has a type or a size to go by, but the client's own tag shows what it was sent.
  const compressed =
    statusCode === 304 && held?.includes(etag) ? held.includes(`W/${etag}`) : (size ?? SMALLEST) >= SMALLEST;
  if (!compressed) return undefined;

  response.removeHeader('content-length');
  // A strong tag promises the very same bytes.
  if (etag.startsWith('"')) response.setHeader('etag', `W/${etag}`);
  if (statusCode === 304) return undefined;
  response.setHeader('content-encoding', coding);
  if (request.method === 'HEAD') return undefined;
  // The encoder's first output comes later, and the headers must not change meanwhile.
  response.writeHead(statusCode);
  const encoder = createEncoder(coding);
  encoder.on('error', (error) => response.destroy(error)).pipe(response);
  return encoder;
}
