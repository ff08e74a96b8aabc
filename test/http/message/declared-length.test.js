import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { request } from 'asyncio-ts/http';
import { check, dial, rawServer, serving, until } from '../support.js';

const LIMIT = { maxBodySize: 1000 };

check('a request whose length is beyond the limit gets 413 before it has sent its body', async () => {
  const { port } = await serving((incoming) => incoming.bytes(), LIMIT);
  const client = dial(port, 'PUT / HTTP/1.1\r\nHost: test\r\nContent-Length: 1001\r\n\r\n');
  await until(() => /^HTTP\/1.1 413 .*maxBodySize/s.test(client.received));
  client.socket.destroy();
});

check('a response whose length is beyond the limit fails before its body has come', async (t) => {
  const peer = await rawServer(t, (socket) => socket.write('HTTP/1.1 200 OK\r\nContent-Length: 1001\r\n\r\n'));
  await assert.rejects((await request(peer.url, LIMIT)).bytes(), { name: 'LimitOverrunError' });
  await until(() => peer.sockets.size === 0);
});

check('the length counts only for what is left to read, once decompressed', async () => {
  const { url } = await serving(async (incoming, response) => {
    if (incoming.url === '/rest') await incoming.body.readexactly(299_000);
    response.end(incoming.method === 'HEAD' ? Buffer.alloc(5000) : `${(await incoming.bytes()).length}`);
  }, LIMIT);
  assert.equal(await (await request(`${url}/rest`, { body: Buffer.alloc(300_000) })).text(), '1000');
  const stored = { body: gzipSync(Buffer.alloc(1000), { level: 0 }), headers: { 'content-encoding': 'gzip' } };
  assert.equal(await (await request(url, stored)).text(), '1000');
  assert.equal(await (await request(url, { method: 'HEAD', ...LIMIT })).text(), '');
});
