// By how many MiB the peak memory of a process grows while it both sends and receives `size` MiB.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { openConnection, run, sleep, startServer } from '../../dist/node/index.mjs';

const [side, size] = [process.argv[2], Number(process.argv[3])];
const MIB = 2 ** 20;
const host = '127.0.0.1';
const block = Buffer.alloc(65_536, 'x');
const blocks = (size * MIB) / block.length;
let received = 0;

/** Counts `data`, and says whether the reader should rest, as it does after each MiB. */
function tired(data) {
  received += data.length;
  return received % MIB < data.length;
}

const sides = {
  'asyncio-ts': () =>
    run(async () => {
      const send = async (_, writer) => {
        for (let sent = 0; sent < blocks; sent++) {
          writer.write(block);
          await writer.drain();
        }
      };
      const [reader] = await openConnection({ host, port: (await startServer(send, { host, port: 0 })).port });
      while (!reader.atEof()) if (tired(await reader.read(block.length))) await sleep(1);
    }),
  async 'node:net'() {
    const server = createServer(async (socket) => {
      for (let sent = 0; sent < blocks; sent++) if (!socket.write(block)) await once(socket, 'drain');
      socket.end();
    }).listen(0, host);
    await once(server, 'listening');
    for await (const data of connect(server.address().port, host)) if (tired(data)) await delay(1);
    server.close();
  },
};

const before = process.resourceUsage().maxRSS;
await sides[side]();
const growth = (process.resourceUsage().maxRSS - before) / 1024;
assert.equal(received, size * MIB);
assert.ok(growth < 128, `Memory is not flat: it grew by ${growth} MiB`);
console.log(growth);
