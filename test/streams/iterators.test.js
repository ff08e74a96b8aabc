import { connect, createSubprocessExec, PIPE, StreamReader, startServer } from 'asyncio-ts';
import { testReturn } from '../support/iterators.js';
import { anyPort, echo, host } from '../support/sockets.js';

const SOURCES = {
  'a StreamReader'() {
    const reader = new StreamReader();
    return [reader, (text) => reader.feedData(text)];
  },
  async 'a Stream'() {
    const stream = await connect({ host, port: (await startServer(echo, anyPort)).port });
    return [stream, (text) => stream.write(text)];
  },
  async "a child's output"() {
    const child = await createSubprocessExec('cat', [], { stdin: PIPE, stdout: PIPE });
    return [child.stdout, (text) => child.stdin.write(text)];
  },
};

for (const [name, open] of Object.entries(SOURCES)) {
  for (const [method, expected] of [
    [Symbol.asyncIterator, Buffer.from('line\n')],
    ['lines', 'line'],
    ['lineBatches', ['line']],
  ]) {
    testReturn(`${String(method)} of ${name}`, expected, async () => {
      const [source, write] = await open();
      return { iterate: () => source[method](), feed: () => void write('line\n') };
    });
  }
}
