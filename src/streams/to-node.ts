import type { Duplex } from 'node:stream';
import { getRunningLoop } from '../core/loop/loop.js';
import type { Task } from '../core/task/task.js';
import { nodeStream } from '../transports/base/node.js';
import type { StreamReader } from './read/reader.js';
import type { StreamWriter } from './writer.js';

const CHUNK = 65_536;

/** A `Duplex` over our two halves, with back-pressure both ways. Destroying it aborts the connection. */
export function toNodeStream(reader: StreamReader | undefined, writer: StreamWriter): Duplex {
  const { transport } = writer;
  const { mode } = transport;
  const pending = new Set<Task<unknown>>();

  /** Node calls us in the context of whoever uses the duplex, whose cancellation is not ours to take. */
  const start = <T>(work: () => Promise<T>, done: (error: Error | null, result?: T) => void): void => {
    const task = transport.context.run(() => getRunningLoop().createTask(work, { name: 'Node stream' }));
    pending.add(task);
    task.addDoneCallback(() => {
      pending.delete(task);
      if (task.state === 'fulfilled') done(null, task.result());
      else done((task.cancelled() ? task.outcome : task.exception()) as Error);
    });
  };
  const end = async (): Promise<void> => {
    if (mode === 'write') {
      writer.close();
      return await writer.waitClosed();
    }
    if (writer.canWriteEof()) writer.writeEof();
    await writer.flush();
  };
  const sides = { readable: mode !== 'write', writable: mode !== 'read' };
  const duplex: Duplex = new (nodeStream().Duplex)({
    ...sides,
    read: () =>
      start(
        () => (reader as StreamReader).read(CHUNK),
        (error, data) => (error ? duplex.destroy(error) : duplex.push(data?.length ? data : null)),
      ),
    writev: (chunks, callback) =>
      start(() => {
        writer.writelines(chunks.map(({ chunk }) => chunk));
        return writer.drain();
      }, callback),
    final: (callback) => start(end, callback),
    destroy(error, callback) {
      for (const task of pending) task.cancel();
      if (error === null) writer.close();
      else writer.abort();
      callback(error);
    },
  });
  return duplex;
}
