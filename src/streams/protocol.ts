import { createTask } from '../core/loop/loop.js';
import type { Protocol, Transport } from '../transports/byte-stream/transport.js';
import { checkFunction, show } from '../util/check.js';
import { StreamReader } from './read/reader.js';
import { StreamWriter } from './writer.js';

/** Serves one connection, which is closed when this ends. */
export type ConnectionHandler = (reader: StreamReader, writer: StreamWriter) => unknown;

/** The protocol that feeds a `StreamReader` from a transport, and holds the transport back when the reader is full. */
export class StreamReaderProtocol implements Protocol {
  readonly #reader: StreamReader;
  readonly #handler: ConnectionHandler | undefined;

  /** With a `handler`, the connection is served by it, as a task. */
  constructor(reader: StreamReader, handler?: ConnectionHandler) {
    if (!(reader instanceof StreamReader)) {
      throw new TypeError(`StreamReaderProtocol needs a reader but got ${show(reader)}. Pass new StreamReader().`);
    }
    if (handler !== undefined) checkFunction('StreamReaderProtocol', handler, 'new StreamReaderProtocol(reader, %)');
    this.#reader = reader;
    this.#handler = handler;
  }

  /** Ties the reader to `transport`, and starts the handler if there is one. */
  connectionMade(transport: Transport): void {
    const reader = this.#reader;
    const handler = this.#handler;
    reader.readBuffer.attach(transport);
    if (handler === undefined) return;
    createTask(() => handler(reader, new StreamWriter(transport, reader))).addDoneCallback((task) => {
      transport.close();
      if (task.state !== 'failed') return;
      transport.context.report({
        message: 'Unhandled error in a connection handler',
        exception: task.exception(),
        task,
      });
    });
  }

  /** Gives `data` to the reader, which keeps it. */
  dataReceived(data: Buffer): void {
    this.#reader.readBuffer.push(data);
  }

  /** Ends the reader's data, and keeps the write side open. */
  eofReceived(): boolean {
    this.#reader.feedEof();
    return true;
  }

  /** Ends the reader's data, or fails it. Data that had arrived whole stays readable whatever became of our writes. */
  connectionLost(error: Error | null): void {
    if (error === null || this.#reader.readBuffer.eof) this.#reader.feedEof();
    else this.#reader.setException(error);
  }
}
