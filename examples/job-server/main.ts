// A job server that speaks enough of the Redis protocol: PING, LPUSH, BRPOP and LLEN. Usage: node main.js [port]
//
//   redis-cli -p 6380 brpop jobs 0
//   redis-cli -p 6380 lpush jobs hello
import { LimitOverrunError, Queue, run, type Stream, StreamServer, taskGroup } from 'asyncio-ts';
import { execute } from './jobs.js';
import { ProtocolError, readCommand, reply } from './resp.js';

/** How many commands are read ahead of the one being carried out. */
const READ_AHEAD = 256;

/** Reading has a task of its own, so that it notices the client leave while a BRPOP waits. */
async function serve(stream: Stream): Promise<void> {
  const commands = new Queue<string[]>(READ_AHEAD);
  const left = new AbortController();
  let blocked = false;
  let lastWords = '';

  async function read(): Promise<void> {
    try {
      for (let words = await readCommand(stream); words !== null; words = await readCommand(stream)) {
        // To stop reading now would be to miss the client's leaving.
        if (blocked && commands.full()) throw new ProtocolError(`Over ${READ_AHEAD} commands wait behind a BRPOP`);
        if (words.length > 0) await commands.put(words);
      }
    } catch (error) {
      if (!(error instanceof ProtocolError || error instanceof LimitOverrunError)) throw error;
      lastWords = reply.error(error.message);
    }
    left.abort();
    commands.shutdown();
  }

  try {
    await taskGroup(async (group) => {
      group.createTask(read);
      for await (const words of commands) {
        const answer = execute(words, left.signal);
        blocked = typeof answer !== 'string';
        const text = await answer;
        blocked = false;
        await stream.write(Buffer.from(text, 'latin1'));
      }
      stream.write(lastWords);
    });
  } catch (error) {
    // A client that hangs up in the middle of something is no fault of ours.
    if (!(error instanceof AggregateError && (stream.isClosing() || stream.atEof()))) throw error;
  }
}

await run(async () => {
  const server = new StreamServer(serve, { host: '127.0.0.1', port: Number(process.argv[2] ?? 6380) });
  await server.bind();
  console.log(`Listening on port ${server.port}`);
  await server.serveForever();
});
