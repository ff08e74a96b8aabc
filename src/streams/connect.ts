// Opens connections and pipes as streams.
import { checkAddress } from '../transports/base/address.js';
import { checkpoint } from '../transports/base/waiting.js';
import { openReadPipe, openWritePipe, type PipeSink, type PipeSource } from '../transports/byte-stream/pipes.js';
import { type ConnectOptions, openTransport } from '../transports/client/create-connection.js';
import { checkOptionNames } from '../util/options.js';
import { StreamReaderProtocol } from './protocol.js';
import { limitOf, READER_REMEDIES, StreamReader, type StreamReaderOptions } from './read/reader.js';
import { Stream } from './stream.js';
import { watchForLeak } from './unclosed.js';
import { StreamWriter } from './writer.js';

/** The options of `openConnection` and `connect`. */
export interface StreamConnectOptions extends ConnectOptions, StreamReaderOptions {}

async function openHalves(action: string, options: StreamConnectOptions): Promise<[StreamReader, StreamWriter]> {
  checkAddress(action, options);
  const reader = new StreamReader({ limit: limitOf(action, options) });
  const watch = watchForLeak();
  const [transport] = await openTransport(action, () => new StreamReaderProtocol(reader), options, ['limit']);
  const writer = new StreamWriter(transport, reader);
  watch?.(writer);
  return [reader, writer];
}

/**
 * Connects, and gives the two halves. Closing the writer closes both.
 * If it fails or is cancelled, no socket stays open.
 */
export function openConnection(options: StreamConnectOptions): Promise<[StreamReader, StreamWriter]> {
  return openHalves('openConnection', options);
}

/** Connects, and gives one `Stream`. If it fails or is cancelled, no socket stays open. */
export async function connect(options: StreamConnectOptions): Promise<Stream> {
  return new Stream(...(await openHalves('connect', options)));
}

/**
 * Takes over `source` as a read-only `Stream`, which closes it at its end, unless it is standard input.
 * If cancelled, `source` is untouched.
 */
export async function connectReadPipe(source: PipeSource, options: StreamReaderOptions = {}): Promise<Stream> {
  const reader = new StreamReader({ limit: limitOf('connectReadPipe', options) });
  checkOptionNames('connectReadPipe', options, ['limit'], READER_REMEDIES);
  const watch = watchForLeak();
  await checkpoint();
  const writer = new StreamWriter(openReadPipe('connectReadPipe', source, new StreamReaderProtocol(reader)));
  watch?.(writer);
  return new Stream(reader, writer);
}

/**
 * Takes over `sink` as a write-only `Stream`. Closing that closes `sink`, unless it is standard output or error.
 * If cancelled, `sink` is untouched.
 */
export async function connectWritePipe(sink: PipeSink): Promise<Stream> {
  const watch = watchForLeak();
  await checkpoint();
  const writer = new StreamWriter(openWritePipe('connectWritePipe', sink, {}));
  watch?.(writer);
  return new Stream(undefined, writer);
}
