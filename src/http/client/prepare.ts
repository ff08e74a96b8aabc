// What to send: the user's arguments once checked, and how a redirect changes them.
import type { ConnectionOptions } from 'node:tls';
import { checkCount, checkOptions, show } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { ACCEPT_ENCODING } from '../message/codings.js';
import { RedirectError } from '../message/errors.js';
import { checkedHeaders, type HeadersLike, type HeaderTable } from '../message/headers.js';
import { MAX_BODY_SIZE } from '../message/message.js';

/** A body that is sent as it is produced: an async generator, a Node or web stream, or a `StreamReader`. */
export type BodySource = AsyncIterable<Uint8Array | string>;

/** The options of `request`. */
export interface RequestOptions {
  /** The default is GET, or POST if there is a body. */
  method?: string | undefined;
  /** They replace the defaults of the same name. */
  headers?: HeadersLike | undefined;
  /** Bytes, text to send as UTF-8, or a source of either. Leave bytes unchanged until the response has arrived. */
  body?: Uint8Array | string | BodySource | null | undefined;
  /** Node's TLS options for `https:` URLs, such as `ca`. Certificates and host names are verified by default. */
  tls?: true | ConnectionOptions | undefined;
  /** How many redirects to follow. The default is 20. With 0, a redirect is returned like any other response. */
  maxRedirects?: number | undefined;
  /** The most that `bytes`, `text` and `json` read, counted after decompression. The default is 64 MiB. */
  maxBodySize?: number | undefined;
  /** With false, no compression is asked for and the body comes as it was sent. */
  decompress?: boolean | undefined;
}

/** One request, ready to send. */
export interface PreparedRequest {
  readonly url: URL;
  readonly method: string;
  readonly headers: HeaderTable;
  readonly body: Uint8Array | BodySource | undefined;
  readonly tls: ConnectionOptions;
  readonly maxRedirects: number;
  readonly maxBodySize: number;
  readonly decompress: boolean;
}

const REDIRECTS = new Set([301, 302, 303, 307, 308]);
const FOR_ONE_ORIGIN = /^(authorization|proxy-authorization|cookie|host)$/;
const ABOUT_THE_BODY = /^(content-|transfer-encoding$|expect$)/;
/** Other clients have these, and to ignore one would send another request than was meant, or one with no limit. */
const FOREIGN_OPTIONS = Object.entries({
  timeout: 'Write timeout(ms, () => request(url))',
  signal: 'Write cancelOn(signal, () => request(url))',
  redirect: 'Pass maxRedirects: 0 to get a redirect as the response',
  json: "Pass body: JSON.stringify(value) and headers: { 'content-type': 'application/json' }",
});

const OPTIONS = ['method', 'headers', 'body', 'tls', 'maxRedirects', 'maxBodySize', 'decompress'];
const USE_QUERY = 'Put the query in the URL, with URLSearchParams.';
const USE_ENVIRONMENT = 'Connections are pooled for you. For a proxy, set NODE_USE_ENV_PROXY=1 and HTTPS_PROXY.';
const REMEDIES = {
  data: 'Write body.',
  form: 'Write body, with a content-type header.',
  auth: 'Write an authorization header.',
  retry: 'Write retry(() => request(url)).',
  ...Object.fromEntries(['params', 'query', 'searchParams'].map((name) => [name, USE_QUERY])),
  ...Object.fromEntries(['proxy', 'agent', 'dispatcher'].map((name) => [name, USE_ENVIRONMENT])),
  ...Object.fromEntries(['ca', 'cert', 'key', 'rejectUnauthorized'].map((name) => [name, `Write tls: { ${name} }.`])),
};

export function prepareRequest(target: string | URL, options: RequestOptions): PreparedRequest {
  const url = parseUrl(target);
  if (url === undefined) {
    throw new TypeError(`request needs an http: or https: URL but got ${showUrl(target)}. Pass one in full.`);
  }
  checkOptions('request', options, "{ method: 'POST' }");
  for (const [name, remedy] of FOREIGN_OPTIONS) {
    if (Reflect.get(options, name) !== undefined) throw new TypeError(`request has no ${name} option. ${remedy}.`);
  }
  checkOptionNames('request', options, OPTIONS, REMEDIES);
  const { tls = true, maxRedirects = 20, maxBodySize = MAX_BODY_SIZE, decompress = true } = options;
  if (tls !== true) checkOptions('The tls option of request', tls, '{ ca }');
  checkCount('The maxRedirects of request', maxRedirects);
  checkCount('The maxBodySize of request', maxBodySize);

  const headers = checkedHeaders('request', options.headers);
  const body = frameBody(options.body ?? undefined, headers);
  const { method = body === undefined ? 'GET' : 'POST' } = options;
  if (typeof method !== 'string' || method === '') {
    throw new TypeError(`request needs a method but got ${show(method)}. Pass one such as 'POST'.`);
  }
  headers.accept ??= '*/*';
  headers['user-agent'] ??= 'asyncio-ts';
  // A range of compressed data cannot be decompressed.
  if (headers.range !== undefined) headers['accept-encoding'] ??= 'identity';
  else if (decompress) headers['accept-encoding'] ??= ACCEPT_ENCODING;
  moveCredentials(url, headers);
  const secure = tls === true ? {} : defined(tls);
  return { url, method: method.toUpperCase(), headers, body, tls: secure, maxRedirects, maxBodySize, decompress };
}

export function isRedirect(status: number): boolean {
  return REDIRECTS.has(status);
}

/** The request that follows `prepared` when it is answered with `status` and `location`. */
export function prepareRedirect(prepared: PreparedRequest, status: number, location: string): PreparedRequest {
  // Node reads header bytes as Latin-1, and servers put UTF-8 there. Escaping the bytes is right for both.
  const escaped = location.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
  const url = parseUrl(escaped, prepared.url);
  if (url === undefined) {
    throw new RedirectError(`${prepared.url} redirects to ${showUrl(location)}, which is not an http: or https: URL.`);
  }
  let { method, headers, body, tls } = prepared;
  if (status === 303 ? method !== 'HEAD' : status <= 302 && method === 'POST') {
    method = 'GET';
    body = undefined;
    headers = without(headers, ABOUT_THE_BODY);
  } else if (body !== undefined && !(body instanceof Uint8Array)) {
    throw new RedirectError(
      `${prepared.url} redirects to ${url.origin}${url.pathname} with status ${status}, and a streamed body cannot be ` +
        'sent twice. Pass the body as bytes or text, or request that URL.',
    );
  }
  if (url.origin !== prepared.url.origin) {
    headers = without(headers, FOR_ONE_ORIGIN);
    // TLS options that were given with an http: URL are meant for that host's https: origin.
    if (prepared.url.protocol === 'https:' || url.hostname !== prepared.url.hostname) tls = anonymous(tls);
  }
  moveCredentials(url, headers);
  return { ...prepared, url, method, headers, body, tls };
}

function parseUrl(target: string | URL, base?: URL): URL | undefined {
  try {
    const url = new URL(target, base);
    if (url.href.includes('#')) url.hash = '';
    return url.protocol === 'http:' || url.protocol === 'https:' ? url : undefined;
  } catch {
    return undefined;
  }
}

/** A URL that was refused, without the credentials that it may hold. */
function showUrl(target: unknown): string {
  if (typeof target !== 'string' && !(target instanceof URL)) return show(target);
  return show(`${target}`.replace(/^(\w+:\/\/)?.*@/s, '$1…@'));
}

/** Checks the body, and adds the headers that tell where it ends. */
function frameBody(body: Uint8Array | string | BodySource | undefined, headers: HeaderTable): PreparedRequest['body'] {
  if (typeof body === 'string') {
    headers['content-type'] ??= 'text/plain; charset=utf-8';
    return frameBody(Buffer.from(body), headers);
  }
  const declared = headers['content-length'];
  if (declared !== undefined && headers['transfer-encoding'] !== undefined) {
    throw new TypeError('request got both Content-Length and Transfer-Encoding, which HTTP forbids. Leave both out.');
  }
  if (body === undefined || body instanceof Uint8Array) {
    const length = body?.length ?? 0;
    if (declared !== undefined && Number(declared) !== length) throw wrongLength(declared, `${length}`);
    if (body !== undefined && headers['transfer-encoding'] === undefined) headers['content-length'] = `${length}`;
  } else if (typeof body[Symbol.asyncIterator] !== 'function') {
    throw new TypeError(
      `request needs a body of bytes, text or an async iterable but got ${show(body)}. For JSON, use JSON.stringify.`,
    );
  } else if (declared === undefined) {
    headers['transfer-encoding'] ??= 'chunked';
  }
  return body;
}

export function wrongLength(declared: unknown, actual: string): Error {
  return new RangeError(`The request's Content-Length is ${declared}, but its body has ${actual} bytes. Leave it out.`);
}

/** Turns `user:password@` into a header, so that it shows in no message and leaves with the other credentials. */
function moveCredentials(url: URL, headers: HeaderTable): void {
  if (url.username === '' && url.password === '') return;
  const octets = `${url.username}:${url.password}`.replace(/%([\da-f]{2})/gi, (_, hex) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
  headers.authorization ??= `Basic ${btoa(octets)}`;
  url.username = url.password = '';
}

function without(headers: HeaderTable, names: RegExp): HeaderTable {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !names.test(name)));
}

/** Node lets an `undefined` replace its default, and then fails an internal assertion. */
function defined(tls: ConnectionOptions): ConnectionOptions {
  return Object.fromEntries(Object.entries(tls).filter(([, value]) => value !== undefined));
}

/** Keeps whom we trust, and drops who we are and whom we expected. */
function anonymous(tls: ConnectionOptions): ConnectionOptions {
  const { cert, key, pfx, passphrase, secureContext, pskCallback, session, servername, ...rest } = tls;
  return rest;
}
