import assert from 'node:assert/strict';
import { after, before } from 'node:test';
import { CancelledError, TimeoutError, timeout } from 'asyncio-ts';
import { cancellable } from 'asyncio-ts/clients';
import { drizzle } from 'drizzle-orm/mysql2';
import { MysqlDialect } from 'kysely';
import callbacks from 'mysql2';
import mysql from 'mysql2/promise';
import { needsMariadb, startMariadb } from '../support/mariadb.js';
import { sqlContract } from './sql-contract.js';

const needs = needsMariadb();
let server;
let admin;
before(async () => {
  if (needs.skip) return;
  server = await startMariadb();
  admin = await mysql.createConnection(server.options);
  await admin.query('create table items (n int)');
});
after(async () => {
  await admin?.end();
  await server?.stop();
});

const nap = (seconds) => `select sleep(${seconds})`;
const { check, cancelWhileNapping } = sqlContract({
  needs,
  nap,
  admin: async (text) => (await admin.query(text))[0],
  pool: (connectionLimit, address) => mysql.createPool({ ...server.options, ...address, connectionLimit }),
  target: () => ({ host: server.options.host, port: server.options.port }),
  inUse: ({ pool }) => pool._allConnections.length - pool._freeConnections.length,
  waiting: ({ pool }) => pool._connectionQueue.length,
  checkOut: (pool) => pool.getConnection(),
  rowsOf: ([rows]) => rows,
  parameter: '?',
  napping: "select 1 from information_schema.processlist where state = 'User sleep'",
  whoAmI: 'select connection_id() as id',
  series: (count) => `(select seq from seq_1_to_${count})`,
  dialect: ({ pool }) => new MysqlDialect({ pool }),
  drizzle,
});

const assertCancelled = async (work) => {
  const { error } = await cancelWhileNapping(work);
  assert.ok(error instanceof CancelledError, error);
};

check('execute and prepared statements are cancelled too', async (open) => {
  const pool = open(1);
  await assertCancelled(() => pool.execute('select sleep(?)', [60]));
  assert.deepEqual((await pool.execute('select ? as a', ['x']))[0], [{ a: 'x' }]);
  await assert.rejects(pool.execute('not sql'), { code: 'ER_PARSE_ERROR' });
  const connection = await pool.getConnection();
  const prepared = await connection.prepare('select sleep(?) as a');
  await assertCancelled(() => prepared.execute([60]));
  assert.deepEqual((await prepared.execute([0]))[0], [{ a: 0 }]);
  await prepared.close();
  pool.releaseConnection(connection);
});

check('a pool with callbacks gives streams, and its promise() is cancellable', async () => {
  const pool = cancellable(callbacks.createPool({ ...server.options, connectionLimit: 1 }));
  await assertCancelled(() => pool.query(nap(60)).stream().toArray());
  await assertCancelled(() => pool.promise().query(nap(60)));
  assert.equal((await pool.query('select seq from seq_1_to_250').stream().toArray()).length, 250);
  await assert.rejects(pool.query('not sql').stream().toArray(), { code: 'ER_PARSE_ERROR' });
  await pool.promise().end();
});

check('a connection that stands alone goes on after a cancellation, and ends after its last query', async () => {
  const connection = cancellable(await mysql.createConnection(server.options));
  await connection.beginTransaction();
  await connection.query('insert into items values (1)');
  await assert.rejects(
    timeout(20, () => connection.query(nap(60))),
    TimeoutError,
  );
  await connection.rollback();
  assert.equal(await connection.ping(), true);
  const streamed = connection.connection.execute('select seq from seq_1_to_250').stream().toArray();
  const [rows, [stored]] = await Promise.all([streamed, connection.query('select n from items'), connection.end()]);
  assert.deepEqual([rows.length, stored], [250, []]);
});
