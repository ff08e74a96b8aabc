// Answers every line with +PONG, and prints its port.
import { createServer } from 'node:net';

if (process.argv[2] === 'asyncio-ts') {
  const { run, startServer } = await import('../../dist/node/index.mjs');
  const answer = async (reader, writer) => {
    try {
      for await (const line of reader.lines()) {
        writer.write(line === 'PING' ? '+PONG\r\n' : '-ERR\r\n');
        await writer.drain();
      }
    } catch (error) {
      if (!writer.isClosing()) throw error;
    }
  };
  await run(async () => {
    const server = await startServer(answer, { host: '127.0.0.1', port: 0 });
    console.log(`${server.port}`);
    await server.serveForever();
  });
} else {
  const server = createServer({ noDelay: true }, (socket) => {
    let rest = '';
    socket.on('error', () => {});
    socket.setEncoding('utf8').on('data', (text) => {
      const lines = (rest + text).split('\r\n');
      rest = lines.pop();
      socket.cork();
      for (const line of lines) socket.write(line === 'PING' ? '+PONG\r\n' : '-ERR\r\n');
      socket.uncork();
    });
  }).listen(0, '127.0.0.1', () => console.log(`${server.address().port}`));
}
