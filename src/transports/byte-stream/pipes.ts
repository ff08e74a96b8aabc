// Transports that go one way, over a descriptor, a Node stream or a web stream.
import type { Readable, Writable } from 'node:stream';
import type { ReadableStream as NodeReadableStream } from 'node:stream/web';
import { detached } from '../../core/scope/context.js';
import { show } from '../../util/check.js';
import { checkDescriptor } from '../base/address.js';
import { checkFactory, checkProtocol } from '../base/base-transport.js';
import { socketOn } from '../base/network.js';
import { nodeFs, nodeStream, nodeTty } from '../base/node.js';
import { checkpoint } from '../base/waiting.js';
import { type Protocol, Transport } from './transport.js';

/** Something to read from: a file descriptor, a Node stream or a web stream. */
export type PipeSource = number | NodeJS.ReadableStream | Pick<ReadableStream, 'getReader' | 'cancel'>;
/** Something to write to: a file descriptor, a Node stream or a web stream. */
export type PipeSink = number | NodeJS.WritableStream | Pick<WritableStream, 'getWriter' | 'abort'>;

/** Pipes and sockets are polled. A read of anything else takes a thread, and could not be cancelled if it blocked. */
function isPollable(fd: number): boolean {
  const stats = nodeFs().fstatSync(fd);
  return stats.isFIFO() || stats.isSocket();
}

function readableOf(action: string, source: PipeSource): Readable {
  if (source instanceof nodeStream().Readable) return source;
  if (source instanceof ReadableStream) return nodeStream().Readable.fromWeb(source as NodeReadableStream);
  if (typeof source !== 'number') throw badPipe(action, source, 'readable');
  checkDescriptor(action, source);
  if (source === 0) return process.stdin;
  if (nodeTty().isatty(source)) return new (nodeTty().ReadStream)(source);
  if (isPollable(source)) return socketOn(source, 'read');
  return nodeFs().createReadStream('', { fd: source });
}

function writableOf(action: string, sink: PipeSink): Writable {
  if (sink instanceof WritableStream) return nodeStream().Writable.fromWeb(sink);
  // An HTTP response is writable without being a `Writable`.
  if (sink instanceof nodeStream().Stream && 'writableLength' in sink) return sink as Writable;
  if (typeof sink !== 'number') throw badPipe(action, sink, 'writable');
  checkDescriptor(action, sink);
  if (sink === 1) return process.stdout;
  if (sink === 2) return process.stderr;
  if (isPollable(sink)) return socketOn(sink, 'write');
  return nodeFs().createWriteStream('', { fd: sink });
}

function badPipe(action: string, value: unknown, kind: string): TypeError {
  return new TypeError(`${action} got ${show(value)}. Pass a file descriptor, or a ${kind} Node stream or web stream.`);
}

/**
 * Starts a transport that reads `source`, at once.
 * @internal
 */
export function openReadPipe(action: string, source: PipeSource, protocol: Protocol): Transport {
  return detached(() => new Transport(readableOf(action, source), protocol, { mode: 'read' }).start());
}

/**
 * Starts a transport that writes to `sink`, at once.
 * @internal
 */
export function openWritePipe(action: string, sink: PipeSink, protocol: Protocol): Transport {
  return detached(() => new Transport(writableOf(action, sink), protocol, { mode: 'write' }).start());
}

/**
 * Takes over `source` and gives what it reads to a new protocol. The transport closes it, unless it is standard input.
 * If cancelled, `source` is untouched.
 */
export async function createReadPipe<P extends Protocol>(
  protocolFactory: () => P,
  source: PipeSource,
): Promise<[Transport, P]> {
  checkFactory('createReadPipe', protocolFactory);
  await checkpoint();
  const protocol = checkProtocol(protocolFactory());
  return [openReadPipe('createReadPipe', source, protocol), protocol];
}

/**
 * Takes over `sink` for a new protocol to write to. The transport closes it, unless it is standard output or error.
 * If cancelled, `sink` is untouched.
 */
export async function createWritePipe<P extends Protocol>(
  protocolFactory: () => P,
  sink: PipeSink,
): Promise<[Transport, P]> {
  checkFactory('createWritePipe', protocolFactory);
  await checkpoint();
  const protocol = checkProtocol(protocolFactory());
  return [openWritePipe('createWritePipe', sink, protocol), protocol];
}
