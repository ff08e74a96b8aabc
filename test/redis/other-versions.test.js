// Runs the other tests of this folder against further servers, and with the oldest client that package.json accepts.
// REDIS_8 and VALKEY each name a folder with redis-server and redis-cli. OLDEST_REDIS_CLIENT names that package's folder.
// OTHER_NODES lists the binaries of Node that exchange items, as PATH lists folders.
import assert from 'node:assert/strict';
import { execFile, execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { root, startNode } from '../support/program.js';
import { range, redisTests } from './fixture.js';

const files = readdirSync(join(root, 'test/redis'))
  .filter((name) => name.endsWith('.test.js') && !import.meta.url.endsWith(name))
  .map((name) => `test/redis/${name}`);
const given = (variable) => (process.env[variable] ? {} : { skip: `skipped: ${variable} is not set` });
const manifestOf = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));

async function runAll({ env, cwd }) {
  const flags = ['--test', '--test-reporter=spec', '--test-concurrency=3'];
  const options = { env, cwd, timeout: 300_000 };
  const { code, stdout } = await startNode([...flags, ...files], options).ended;
  assert.equal(code, 0, stdout.replace(/^ *✔.*\n/gm, ''));
  assert.match(stdout, /pass [1-9]\d\d/);
}

for (const [variable, version] of [
  ['REDIS_8', /^Redis server v=8\./],
  ['VALKEY', /^Valkey server/],
]) {
  test(`the tests pass on the server in ${variable}`, given(variable), () => {
    const env = { PATH: `${process.env[variable]}${delimiter}${process.env.PATH}` };
    assert.match(execFileSync('redis-server', ['--version'], { env, encoding: 'utf8' }), version);
    return runAll({ env });
  });
}

test('the tests pass with the oldest client', given('OLDEST_REDIS_CLIENT'), (t) => {
  const client = process.env.OLDEST_REDIS_CLIENT;
  assert.equal(`^${manifestOf(client).version}`, manifestOf(root).peerDependencies['@redis/client'].split(' ')[0]);
  const cwd = mkdtempSync(join(tmpdir(), 'oldest-client-'));
  t.after(() => rmSync(cwd, { recursive: true }));
  for (const path of ['dist', 'docs', 'test', 'package.json'])
    cpSync(join(root, path), join(cwd, path), { recursive: true });
  mkdirSync(join(cwd, 'node_modules/@redis'), { recursive: true });
  symlinkSync(client, join(cwd, 'node_modules/@redis/client'));
  for (const name of readdirSync(join(root, 'node_modules'))) {
    if (name !== '@redis') symlinkSync(join(root, 'node_modules', name), join(cwd, 'node_modules', name));
  }
  return runAll({ cwd });
});

const testOnNodes = redisTests(given('OTHER_NODES'));

testOnNodes('what any version of Node puts, every version reads, in both formats', async ({ redis }) => {
  const all = [process.execPath, ...process.env.OTHER_NODES.split(delimiter).filter(Boolean)];
  const onEach = (body) =>
    Promise.all(
      all.map(async (node, me) => {
        const program = `
          import { RedisQueue } from 'asyncio-ts/redis';
          import { assertSameItem, everyKind } from './test/redis/items.js';
          const [me, items] = [${me}, [...everyKind(), everyKind(), Array(300).fill(1n), 'long'.repeat(9000)]];
          let count = 0;
          for (const other of [${range(all.length)}]) {
            for (const format of [1, 2]) {
              const open = (...ends) => RedisQueue.connect({ url: '${redis.url}', name: [...ends, format].join(), format });
              ${body}
              count++;
            }
          }
          console.log(count);`;
        const { stdout } = await promisify(execFile)(node, ['--input-type=module', '--eval', program], { cwd: root });
        assert.equal(Number(stdout), all.length * 2);
      }),
    );
  await onEach('const queue = await open(me, other); await Promise.all(items.map((item) => queue.put(item)));');
  await onEach(
    'const queue = await open(other, me); for (const item of items) assertSameItem(await queue.getNowait(), item);',
  );
});
