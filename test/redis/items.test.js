import assert from 'node:assert/strict';
import { createClient } from '@redis/client';
import fc from 'fast-check';
import { range, redisTests } from './fixture.js';
import { assertSameItem, everyKind } from './items.js';

const test = redisTests();

async function pass(queue, items) {
  await Promise.all(items.map((item) => queue.put(item)));
  return Promise.all(items.map(() => queue.getNowait()));
}

test('any item comes out as structuredClone gives it', async ({ open }) => {
  const kinds = ['BigInt', 'BoxedValues', 'Date', 'Map', 'Set', 'NullPrototype', 'SparseArray', 'TypedArray'];
  const all = Object.fromEntries(kinds.map((kind) => [`with${kind}`, true]));
  const items = [...everyKind(), everyKind(), ...fc.sample(fc.anything(all), { seed: 2, numRuns: 500 })];
  for (const [index, item] of (await pass(await open(), items)).entries()) {
    assertSameItem(item, structuredClone(items[index]));
  }
});

test('long and deep items come out whole', async ({ open }) => {
  const long = [range(150_000), new Set(range(150_000)), 'é'.repeat(2 ** 20)];
  const [deep, ...rest] = await pass(await open(), [range(1200).reduce((next) => ({ next }), null), ...long]);
  assert.deepEqual(rest, long);
  let depth = 0;
  for (let link = deep; link !== null; link = link.next) depth++;
  assert.equal(depth, 1200);
});

test('CBOR that is no item is a dead letter that says why', async ({ open, redis, key }) => {
  const queue = await open();
  const reasons = {
    '': /ends too soon/,
    '9affffffff01': /ends too soon/,
    '0101': /left over/,
    c501: /5 is not a known CBOR tag/,
    d81d00: /refers to a value/,
    c201: /a uint where a bytes belongs/,
    a1f601: /a key is not text/,
    d81b846846756e6374696f6e010101: /has no type Function/,
  };
  const client = await createClient({ url: redis.url }).connect();
  for (const hex of Object.keys(reasons))
    await client.xAdd(key('items'), '*', { item: Buffer.from(`d9d9f7${hex}`, 'hex') });
  client.destroy();
  await assert.rejects(queue.getNowait(), { name: 'QueueEmpty' });
  const letters = await queue.deadLetters();
  assert.equal(letters.length, Object.keys(reasons).length);
  for (const { bytes, reason } of letters) assert.match(reason, reasons[bytes.toString('hex', 3)]);
});
