import assert from 'node:assert/strict';
import net from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { after, before } from 'node:test';
import tls from 'node:tls';
import { PrismaPg } from '@prisma/adapter-pg';
import { CancelledError, currentTask, deadline, race, run, sleep, TimeoutError, timeout } from 'asyncio-ts';
import { cancellable } from 'asyncio-ts/clients';
import { drizzle } from 'drizzle-orm/node-postgres';
import { PostgresDialect } from 'kysely';
import pg from 'pg';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { listening } from '../http/support.js';
import { certificates } from '../support/certificates.js';
import { needs as needsTool } from '../support/needs.js';
import { needsPostgres, startPostgres } from '../support/postgres.js';
import { sqlContract } from './sql-contract.js';

const needs = needsPostgres();
let server;
let admin;
before(async () => {
  if (needs.skip) return;
  server = await startPostgres();
  admin = new pg.Pool({ ...server.options, max: 1 });
  await admin.query('create table items (n int)');
});
after(async () => {
  await admin?.end();
  await server?.stop();
});

const nap = (seconds) => `select pg_sleep(${seconds})`;
const { check, cancelWhileNapping } = sqlContract({
  needs,
  nap,
  admin: async (text) => (await admin.query(text)).rows,
  pool: (max, address) => new pg.Pool({ ...server.options, ...address, max }),
  target: () => ({ path: join(server.options.host, '.s.PGSQL.5432') }),
  inUse: (pool) => pool.totalCount - pool.idleCount,
  waiting: (pool) => pool.waitingCount,
  checkOut: (pool) => pool.connect(),
  rowsOf: ({ rows }) => rows,
  parameter: '$1::text',
  napping: "select 1 from pg_stat_activity where wait_event = 'PgSleep'",
  whoAmI: 'select pg_backend_pid() as id',
  series: (count) => `(select generate_series(1, ${count}))`,
  dialect: (pool) => new PostgresDialect({ pool, cursor: Cursor }),
  drizzle,
});

check('the wrapper is a Pool, and the pool that was given is left as it was', async () => {
  const raw = new pg.Pool(server.options);
  assert.ok(cancellable(raw) instanceof pg.Pool);
  assert.equal(raw.query, pg.Pool.prototype.query);
  await raw.end();
});

check("a query through Prisma's driver adapter is cancelled, and the adapter goes on", async (open) => {
  const adapter = await new PrismaPg(open(1)).connect();
  const ask = (sql) => adapter.queryRaw({ sql, args: [], argTypes: [] });
  assert.ok((await cancelWhileNapping(() => ask(nap(60)))).error instanceof CancelledError);
  assert.deepEqual((await ask('select 1')).rows, [[1]]);
  await adapter.dispose();
});

check('callbacks run in their task, and hear of its cancellation', async (open) => {
  const pool = open(1);
  const ask = (text) =>
    new Promise((resolve, reject) =>
      pool.connect((_, client, done) =>
        client.query({
          text,
          callback(error) {
            done();
            if (error) reject(error);
            else resolve({ task: currentTask() });
          },
        }),
      ),
    );
  assert.equal((await ask('select 1')).task, currentTask());
  assert.ok((await cancelWhileNapping(() => ask(nap(60)))).error instanceof CancelledError);
  const { rows } = await new Promise((resolve) =>
    pool.query('select $1::int as a', [1], (_, result) => resolve(result)),
  );
  assert.deepEqual(rows, [{ a: 1 }]);
});

check('a client that stands alone goes on after a cancelled query or stream', async () => {
  const client = cancellable(new pg.Client(server.options));
  const early = client.query('select 1 as a');
  assert.equal(await client.connect(), client);
  assert.deepEqual((await early).rows, [{ a: 1 }]);
  await assert.rejects(
    timeout(20, () => client.query(nap(60))),
    TimeoutError,
  );
  const read = (text) => client.query(new QueryStream(text)).toArray();
  assert.ok((await cancelWhileNapping(() => read(nap(60)))).error instanceof CancelledError);
  assert.equal((await read('select generate_series(1, 250)')).length, 250);
  await client.end();
});

check("a query that the pool's own listener sends is not cancelled in a caller's place", async (open) => {
  const pool = open(1);
  let setUp;
  pool.on('connect', (client) => (setUp = client.query(nap(0.3))));
  await cancelWhileNapping(() => pool.query('select 1'));
  await setUp;
});

check('the end of run waits for the ROLLBACK of a function that a deadline left behind', async (open) => {
  const client = await open(1).connect();
  const log = [];
  const work = async () => {
    await client.query('begin');
    await client.query(nap(60)).catch(async () => log.push((await client.query('rollback')).command));
  };
  await run(() => deadline(100, work).catch(() => sleep(0)));
  assert.deepEqual(log, ['ROLLBACK']);
  client.release();
});

check(
  'a query over TLS is cancelled over TLS',
  async (_, t) => {
    const { ca, server: identity } = certificates();
    let secured = 0;
    // It does what a server with TLS does: it agrees to the client's first message, and then begins the handshake.
    const front = net.createServer((plain) =>
      plain.once('data', () => {
        plain.write('S');
        const secure = new tls.TLSSocket(plain, { isServer: true, ...identity }).on('secure', () => secured++);
        pipeline(secure, net.connect(join(server.options.host, '.s.PGSQL.5432')), secure, () => {});
      }),
    );
    const { port } = await listening(t, front);
    const client = cancellable(new pg.Client({ ...server.options, host: '127.0.0.1', port, ssl: { ca } }));
    await client.connect();
    assert.ok((await cancelWhileNapping(() => client.query(nap(60)))).error instanceof CancelledError);
    assert.deepEqual([(await client.query('select 1 as a')).rows, secured > 1], [[{ a: 1 }], true]);
    await client.end();
  },
  needsTool('openssl'),
);

check('a query in one member of a race does not decide the race', async (open) => {
  const pool = open(2);
  const loser = async () => sleep(Infinity, await pool.query('select 1'));
  assert.equal(await race([loser, () => sleep(100, 'winner')]), 'winner');
});
