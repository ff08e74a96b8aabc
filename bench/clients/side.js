// Each caller is a task on both sides, as a request is in an app that uses the library. Only the wrapper differs.
import { cancellable } from '../../dist/node/clients.mjs';
import { gather } from '../../dist/node/index.mjs';
import { timeRuns } from '../harness/time-runs.js';

const [driver, form] = process.argv.slice(2);
const [options, concurrency, size] = process.argv.slice(4).map((text) => JSON.parse(text));

const bare =
  driver === 'pg'
    ? new (await import('pg')).default.Pool({ ...options, max: 10 })
    : (await import('mysql2/promise')).createPool({ ...options, connectionLimit: 10 });
await bare.query('drop table if exists users');
await bare.query('create table users (id int primary key, name text)');
await bare.query(`insert into users values ${Array.from({ length: 100 }, (_, id) => `(${id}, 'user ${id}')`)}`);

const pool = form === 'bare' ? bare : cancellable(bare);
const text = `select id, name from users where id = ${driver === 'pg' ? '$1' : '?'}`;
async function caller() {
  for (let count = 0; count < size / concurrency; count++) await pool.query(text, [count % 100]);
}
console.log((await timeRuns(size, () => gather(Array(concurrency).fill(caller)))) / 1000);
await bare.end();
