import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { describe, test } from 'node:test';
import { createServer } from 'node:tls';
import { createClient } from '@redis/client';
import { RedisQueue } from 'asyncio-ts/redis';
import { certificates } from '../support/certificates.js';
import { ifLong } from '../support/long.js';
import { needs } from '../support/needs.js';
import { runProgram } from '../support/program.js';
import { startRedis, startRedisCluster } from '../support/redis.js';
import { until } from '../support/until.js';
import { needsRedis } from './fixture.js';

/** Ends TLS in front of `redis`, and notes the server names that it is sent. */
async function startFront(t, redis) {
  const names = new Set();
  const front = createServer(certificates().server, (socket) => {
    names.add(socket.servername);
    pipeline(socket, connect(redis.port, '127.0.0.1'), socket, () => {});
  });
  await once(front.listen(0, '127.0.0.1'), 'listening');
  t.after(() => front.close());
  return { port: front.address().port, names };
}

// Each test has servers of its own, and mostly waits for them.
describe('over TLS', { concurrency: true }, () => {
  ifLong(test)(
    'every connection to a cluster sends a server name',
    { ...needsRedis, ...needs('openssl') },
    async (t) => {
      const { nodes, stop } = await startRedisCluster();
      t.after(stop);
      const fronts = await Promise.all(nodes.map((node) => startFront(t, node)));
      for (const [index, node] of nodes.entries())
        await node.cli('CONFIG', 'SET', 'cluster-announce-port', fronts[index].port);
      for (const node of nodes) {
        await until(async () => {
          const announced = (await node.cli('CLUSTER', 'SLOTS')).split('\n');
          return fronts.every(({ port }) => announced.includes(`${port}`));
        });
      }
      // The nodes are announced by IP address, and these three queues live on one each.
      const program = `
    import { createCluster } from '@redis/client';
    import { RedisQueue } from 'asyncio-ts/redis';
    const url = 'rediss://localhost:${fronts[0].port}';
    const client = createCluster({ rootNodes: [{ url }], defaults: { socket: { tls: true } } });
    for (const name of ['a', 'b', 'c']) {
      await (await RedisQueue.connect({ url, name })).put(name);
      console.log(await (await RedisQueue.connect({ client, name })).get());
    }`;
      const { stdout, stderr } = await runProgram(program, { env: { NODE_EXTRA_CA_CERTS: certificates().files.ca } });
      assert.deepEqual([stdout, stderr], ['a\nb\nc\n', '']);
      for (const { names } of fronts) assert.deepEqual([...names], ['localhost']);
    },
  );

  test('a queue runs over TLS', { ...needsRedis, ...needs('openssl') }, async (t) => {
    const redis = await startRedis();
    t.after(redis.stop);
    const { ca, files } = certificates();
    const { port, names } = await startFront(t, redis);
    const url = `rediss://127.0.0.1:${port}`;

    await t.test('a URL sends its host as the server name', async () => {
      const program = `
      import { RedisQueue } from 'asyncio-ts/redis';
      await (await RedisQueue.connect({ url: 'rediss://localhost:${port}', name: 'jobs' })).put('secret');`;
      const { code, stderr } = await runProgram(program, { env: { NODE_EXTRA_CA_CERTS: files.ca } });
      assert.deepEqual([code, stderr, [...names]], [0, '', ['localhost']]);
    });

    await t.test('a certificate that nobody vouches for is refused', () =>
      assert.rejects(RedisQueue.connect({ url, name: 'jobs' }), { code: 'UNREACHABLE', message: /certificate/ }),
    );

    await t.test("the user's client lends its authority", async () => {
      const queue = await RedisQueue.connect({
        client: createClient({ url, socket: { tls: true, ca } }),
        name: 'jobs',
      });
      assert.equal(await queue.get().finally(() => queue.close()), 'secret');
    });
  });
});
