// node build/examples/chat/main.js [--port N] [--per-minute N]
// It finds PostgreSQL by PGHOST, PGUSER and the like, and makes the table "articles" there. Then try:
//   curl -N -H 'X-Tenant: acme' -d 'queue' http://127.0.0.1:8080/chat
import type { AddressInfo } from 'node:net';
import { parseArgs } from 'node:util';
import { run } from 'asyncio-ts';
import { cancellable } from 'asyncio-ts/clients';
import { serveGracefully } from 'asyncio-ts/http';
import pg from 'pg';
import { createChat } from './app.js';
import { serveMockModel } from './mock-model.js';

const { values } = parseArgs({
  options: { port: { type: 'string', default: '8080' }, 'per-minute': { type: 'string', default: '60' } },
});

const pool = cancellable(new pg.Pool({ max: 10, application_name: 'chat' }));
pool.on('error', (error) => console.error(`An idle connection failed: ${error.message}`));

await run(async () => {
  await pool.query(`create table if not exists articles as select * from (values
    ('acme', 'Queues in depth'), ('acme', 'A queue for each tenant'), ('globex', 'Locks and queues')) as rows (tenant, title)`);
  const modelUrl = `http://127.0.0.1:${(await serveMockModel()).port}`;
  const app = createChat({ modelUrl, pool, perMinute: Number(values['per-minute']) });
  const server = app.listen(Number(values.port), '127.0.0.1');
  server.on('listening', () => console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}/chat`));
  await serveGracefully(server, { shutdownTimeout: 10_000 });
}).finally(() => pool.end());
