import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import pg from 'pg';
import { ifSlow } from '../support/long.js';
import { needsPostgres, startPostgres } from '../support/postgres.js';
import { startNode } from '../support/program.js';
import { until } from '../support/until.js';

ifSlow(test)('the chat service', needsPostgres(), async (t) => {
  const postgres = await startPostgres();
  const admin = new pg.Pool(postgres.options);
  const service = startNode(['build/examples/chat/main.js', '--port', '0', '--per-minute', '30'], {
    env: postgres.env,
  });
  t.after(async () => {
    service.child.kill('SIGKILL');
    await admin.end();
    await postgres.stop();
  });
  const url = (await once(service.child.stdout, 'data'))[0].trim();
  const ask = (tenant, signal) =>
    fetch(url, { method: 'POST', body: 'queue', headers: { 'x-tenant': tenant }, signal });
  const status = async () => (await fetch(new URL('/status', url))).json();
  const activity = "select 1 from pg_stat_activity where application_name = 'chat' and state <> 'idle'";
  const running = async () => (await admin.query(activity)).rowCount;

  await t.test("it streams an answer from the tenant's own rows", async () => {
    assert.equal(await (await ask('globex')).text(), 'Searching. I found: Locks and queues.');
  });

  await t.test('under load with clients that leave, no query and no task is abandoned', async () => {
    // While this lock is held, a search can end only by being cancelled.
    const blocker = await admin.connect();
    await blocker.query('begin; lock table articles');
    try {
      for (let wave = 0; wave < 3; wave++) {
        const leaving = Array.from({ length: 50 }, () => new AbortController());
        const chats = leaving.map(({ signal }, index) =>
          ask(`tenant ${wave} ${index % 5}`, signal).then((got) => got.text()),
        );
        await until(async () => (await running()) === 10 && (await status()).waiting === 30);
        for (const controller of leaving) controller.abort();
        await Promise.allSettled(chats);
        await until(async () => (await running()) === 0 && (await status()).tasks === 1);
        assert.deepEqual(await status(), { tasks: 1, tenants: 0, waiting: 0 });
      }
    } finally {
      blocker.release(true);
    }
    assert.equal(await (await ask('acme')).text(), 'Searching. I found: A queue for each tenant, Queues in depth.');
  });

  await t.test('a tenant over its rate is told when to come back, and holds up no other', async () => {
    const answers = await Promise.all(
      Array.from({ length: 31 }, () => ask('busy').then(async (got) => (await got.text()) && got)),
    );
    const refused = answers.filter(({ status }) => status === 429);
    assert.equal(refused.length, 1);
    const seconds = Number(refused[0].headers.get('retry-after'));
    assert.ok(seconds > 30 && seconds <= 60, `${seconds}`);
    assert.match(await (await ask('acme')).text(), /I found/);
  });

  await t.test('it ends at SIGTERM, having logged nothing but that refusal', async () => {
    service.child.kill('SIGTERM');
    const { signal, stderr } = await service.ended;
    assert.deepEqual([signal, stderr.match(/^\w.*/gm)], ['SIGTERM', ['HttpError: Too Many Requests']]);
  });
});
