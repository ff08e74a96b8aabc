// The options of `serve`, their defaults and their checks.
import type { ServerOptions as NodeOptions } from 'node:http';
import { limitOf } from '../../streams/read/reader.js';
import type { StreamServerOptions } from '../../streams/start-server.js';
import type { InterruptOption } from '../../tasks/interruptible/interruptible.js';
import { checkServerOptionNames } from '../../transports/server/server.js';
import { checkCount, checkTime, show } from '../../util/check.js';
import { warnIgnoredOption } from '../../util/options.js';
import { MAX_BODY_SIZE } from '../message/message.js';
import type { AccessLogEntry } from './access-log.js';
import type { ServerRequest } from './server-request.js';
import type { ServerResponse } from './server-response.js';

/** Answers one request. What it returns is awaited, and otherwise ignored. */
export type RequestHandler = (request: ServerRequest, response: ServerResponse) => unknown;

/** The options of `serve`. Times are in milliseconds of the real clock, and `null` is no limit. */
export interface ServeOptions extends StreamServerOptions, InterruptOption {
  /** Compresses textual responses of 1 KiB or more with brotli, gzip or deflate, as the client prefers. */
  compress?: boolean | undefined;
  /** Called once for each request, when its response is complete or its client has left. */
  accessLog?: ((entry: AccessLogEntry) => unknown) | undefined;
  /** The most that `bytes`, `text` and `json` read, counted after decompression. The default is 64 MiB. */
  maxBodySize?: number | undefined;
  /** Larger headers are answered with 431. The default is Node's, which is 16 KiB. */
  maxHeaderSize?: number | undefined;
  /** How long a client may take to send a request's headers, before it gets 408. The default is 60,000. */
  headersTimeout?: number | null | undefined;
  /** How long a client may take to send a whole request, before it gets 408. The default is 300,000. */
  requestTimeout?: number | null | undefined;
  /** How long a connection may be idle between requests. The default is 5,000. */
  keepAliveTimeout?: number | null | undefined;
  /** How long a client may read nothing of a response that has been ended. The default is 60,000. */
  sendTimeout?: number | null | undefined;
}

/** The options once checked. As for Node, a time of 0 is no limit. */
export interface ServeSettings {
  readonly compress: boolean;
  readonly interruptible: boolean;
  readonly accessLog: ServeOptions['accessLog'];
  readonly maxBodySize: number;
  readonly limit: number;
  readonly sendTimeout: number;
  readonly node: NodeOptions;
}

const TIMEOUTS = { headersTimeout: 60_000, requestTimeout: 300_000, keepAliveTimeout: 5000, sendTimeout: 60_000 };
const OPTIONS = [
  ...Object.keys(TIMEOUTS),
  'compress',
  'accessLog',
  'maxBodySize',
  'maxHeaderSize',
  'limit',
  'interruptible',
];
/** Node's timers go no further, and Node adds a little to some of them. */
const LONGEST = 2 ** 31 - 10_000;

export function settingsOf(options: ServeOptions): ServeSettings {
  const limit = limitOf('serve', options);
  checkServerOptionNames('serve', options, ...OPTIONS);
  const { compress = false, accessLog, maxBodySize = MAX_BODY_SIZE, maxHeaderSize } = options;
  if (typeof compress !== 'boolean') {
    throw new TypeError(`The compress option of serve got ${show(compress)}. Pass true or false.`);
  }
  if (accessLog !== undefined && typeof accessLog !== 'function') {
    throw new TypeError(`The accessLog of serve got ${show(accessLog)}. Pass a function, such as console.log.`);
  }
  checkCount('The maxBodySize of serve', maxBodySize);
  if (maxHeaderSize !== undefined) checkCount('The maxHeaderSize of serve', maxHeaderSize, 1);

  const requestTimeout = timeOf('requestTimeout', options);
  const headersTimeout = Math.min(timeOf('headersTimeout', options), requestTimeout);
  if ((options.headersTimeout ?? 0) > requestTimeout) {
    warnIgnoredOption(
      'serve',
      'headersTimeout',
      'The whole request has less time than that. Raise requestTimeout too.',
    );
  }
  const node = {
    maxHeaderSize,
    requestTimeout: forNode(requestTimeout),
    headersTimeout: forNode(headersTimeout),
    keepAliveTimeout: forNode(timeOf('keepAliveTimeout', options)),
    // Node looks for stalled senders only this often, and its default would be far too late for a short limit.
    connectionsCheckingInterval: Math.ceil(Math.min(headersTimeout / 4, 5000)),
  };
  return {
    compress,
    interruptible: Boolean(options.interruptible),
    accessLog,
    maxBodySize,
    limit,
    sendTimeout: forNode(timeOf('sendTimeout', options)),
    node,
  };
}

function timeOf(name: keyof typeof TIMEOUTS, options: ServeOptions): number {
  const ms = options[name] === undefined ? TIMEOUTS[name] : (options[name] ?? Infinity);
  checkTime(`The ${name} of serve`, ms);
  if (ms <= 0) throw new RangeError(`The ${name} of serve is ${ms}. Pass a time above 0, or null for no limit.`);
  return ms;
}

function forNode(ms: number): number {
  return ms > LONGEST ? 0 : Math.ceil(ms);
}
