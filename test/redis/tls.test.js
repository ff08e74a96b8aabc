import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { test } from 'node:test';
import { createServer } from 'node:tls';
import { createClient } from '@redis/client';
import { RedisQueue } from 'asyncio-ts/redis';
import { certificates } from '../support/certificates.js';
import { needs } from '../support/needs.js';
import { runProgram } from '../support/program.js';
import { startRedis } from '../support/redis.js';
import { needsRedis } from './fixture.js';

test('a queue runs over TLS', { ...needsRedis, ...needs('openssl') }, async (t) => {
  const redis = await startRedis();
  t.after(redis.stop);
  const { ca, server: identity, files } = certificates();
  const names = new Set();
  const front = createServer(identity, (socket) => {
    names.add(socket.servername);
    pipeline(socket, connect(redis.port, '127.0.0.1'), socket, () => {});
  });
  await once(front.listen(0, '127.0.0.1'), 'listening');
  t.after(() => front.close());
  const { port } = front.address();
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
    const queue = await RedisQueue.connect({ client: createClient({ url, socket: { tls: true, ca } }), name: 'jobs' });
    assert.equal(await queue.get().finally(() => queue.close()), 'secret');
  });
});
