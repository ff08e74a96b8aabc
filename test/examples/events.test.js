import assert from 'node:assert/strict';
import { request } from 'asyncio-ts/http';
import { check } from '../http/support.js';
import { startNode } from '../support/program.js';

async function startExample(t) {
  const { child, ended, printed } = startNode(['build/examples/events/main.js', '0']);
  t.after(() => child.kill('SIGKILL'));
  let output = '';
  child.stdout.on('data', (text) => (output += text));
  await printed('/events');
  const [url] = output.match(/http\S+/);
  return { child, ended, url, publish: async (body) => (await request(url, { body })).text() };
}

check('the events example feeds every listener, forgets one that leaves, and stops on Ctrl-C', async (t) => {
  const { child, ended, url, publish } = await startExample(t);
  const [first, second] = [await request(url), await request(url)];
  assert.equal(first.headers['content-type'], 'text/event-stream');
  assert.equal(await publish('one\r\n\nevent: forged'), 'Listeners: 2\n');
  for (const { body } of [first, second]) {
    assert.equal(`${await body.readuntil('\n\n')}`, 'data: one\ndata: \ndata: event: forged\n\n');
  }
  first.close();
  while ((await publish('two')) !== 'Listeners: 1\n');
  assert.equal(`${await second.body.readuntil('\n\n')}`, 'data: two\n\n');
  assert.equal((await request(url, { method: 'PUT' })).status, 405);
  child.kill('SIGINT');
  const { signal, stderr } = await ended;
  assert.deepEqual([signal, stderr], ['SIGINT', '']);
});

check('the events example drops a listener that does not read', async (t) => {
  const { url, publish } = await startExample(t);
  const stalled = await request(url);
  let sent = 0;
  while ((await publish('x'.repeat(60_000))) !== 'Listeners: 0\n') assert.ok(++sent < 1000);
  assert.ok((await stalled.bytes()).length < sent * 60_000);
});
