// Everything that a server holds, as text: the commands that would make it again, one a line, as redis-cli reads them.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createClient, RESP_TYPES } from '@redis/client';

const hex = (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`;

function quote(word) {
  const text = Buffer.isBuffer(word) ? word.toString('latin1') : `${word}`;
  return /^[\w:{}%-]+$/.test(text) ? text : `"${text.replace(/[^ -~]|["\\]/g, hex)}"`;
}

const pairs = (list) => list.flatMap((name, index) => (index % 2 ? [] : [[`${name}`, list[index + 1]]]));
const record = (list) => Object.fromEntries(pairs(list));

const readers = {
  async *string(ask, key) {
    yield ['SET', key, await ask('GET', key)];
  },
  async *hash(ask, key) {
    yield [
      'HSET',
      key,
      ...pairs(await ask('HGETALL', key))
        .sort()
        .flat(),
    ];
  },
  async *zset(ask, key) {
    for (const [member, score] of pairs(await ask('ZRANGE', key, '0', '-1', 'WITHSCORES'))) {
      yield ['ZADD', key, score, member];
    }
  },
  async *stream(ask, key) {
    for (const [id, fields] of await ask('XRANGE', key, '-', '+')) yield ['XADD', key, id, ...fields];
    for (const group of (await ask('XINFO', 'GROUPS', key)).map(record)) {
      yield ['XGROUP', 'CREATE', key, group.name, group['last-delivered-id'], 'MKSTREAM'];
      for (const [id, owner, , deliveries] of await ask('XPENDING', key, group.name, '-', '+', '1000')) {
        yield ['XCLAIM', key, group.name, owner, 0, id, 'RETRYCOUNT', deliveries, 'FORCE', 'JUSTID'];
      }
    }
  },
};

export async function snapshot({ url }) {
  const client = await createClient({ url, RESP: 2, maintNotifications: 'disabled' }).connect();
  const ask = (...command) => client.sendCommand(command, { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } });
  const commands = [];
  try {
    for (const key of (await client.keys('*')).sort()) {
      for await (const command of readers[await client.type(key)](ask, key)) commands.push(command);
      const seconds = await client.ttl(key);
      if (seconds > 0) commands.push(['EXPIRE', key, Math.ceil(seconds / 3600) * 3600]);
    }
  } finally {
    client.destroy();
  }
  return commands.map((command) => `${command.map(quote).join(' ')}\n`).join('');
}

export function restore({ url }, text) {
  assert.doesNotMatch(
    execFileSync('redis-cli', ['-u', url, '--no-raw'], { input: text, encoding: 'utf8' }),
    /error|Invalid/,
  );
}
