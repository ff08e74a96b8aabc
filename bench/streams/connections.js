// Bytes of the server's heap for each idle connection. The clients are in a child, and each has had one line echoed.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { map, openConnection, run, sleep, startServer } from '../../dist/node/index.mjs';

const [side, size] = [process.argv[2], Number(process.argv[3])];
const host = '127.0.0.1';
let open = 0;

function heap() {
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

async function measureServer(port) {
  const before = heap();
  const clients = fork(fileURLToPath(import.meta.url), ['clients', size, port].map(String));
  const [held] = await Promise.race([once(clients, 'message'), once(clients, 'exit')]);
  const cost = (heap() - before) / size;
  assert.deepEqual([held, open], [size, size], 'Not all were held at once. Raise the limit of `ulimit -n`.');
  console.log(cost);
  process.exit();
}

if (side === 'clients') {
  process.on('disconnect', () => process.exit());
  await run(async () => {
    const greet = async () => {
      const [reader, writer] = await openConnection({ host, port: Number(process.argv[4]) });
      writer.write('hello\n');
      return `${await reader.readline()}` === 'hello\n';
    };
    let held = 0;
    for await (const echoed of map(Array(size).keys(), greet, { concurrency: 100 })) held += echoed;
    process.send(held);
    await sleep(Infinity);
  });
} else if (side === 'asyncio-ts') {
  const echo = async (reader, writer) => {
    open++;
    for await (const line of reader) writer.write(line);
    open--;
  };
  await run(async () => measureServer((await startServer(echo, { host, port: 0 })).port));
} else {
  const server = createServer((socket) => {
    open++;
    socket.on('data', (data) => socket.write(data)).on('close', () => open--);
  }).listen(0, host, () => measureServer(server.address().port));
}
