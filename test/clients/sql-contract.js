// What a cancellable SQL client promises, for any driver. `driver` hides the differences.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { test } from 'node:test';
import {
  CancelledError,
  createTask,
  deadline,
  Event,
  formatTaskTree,
  gather,
  isCancellation,
  race,
  sleep,
  TimeoutError,
  timeout,
} from 'asyncio-ts';
import { cancellable } from 'asyncio-ts/clients';
import { sql as drizzleSql } from 'drizzle-orm';
import { Kysely, sql } from 'kysely';
import { until } from '../support/until.js';
import { strictRun } from '../support/virtual.js';

/** Stands between a driver and its server. While `holding` says so for a connection, what its client sends is kept back. */
async function startRelay(t, target) {
  const relay = { holding: () => false, accepted: 0, open: 0, mostOpen: 0 };
  const [sockets, held] = [new Set(), []];
  const server = net.createServer((client) => {
    const [index, upstream] = [relay.accepted++, net.connect(target)];
    relay.mostOpen = Math.max(relay.mostOpen, ++relay.open);
    client.on('close', () => relay.open--);
    client.on('data', (data) => (relay.holding(index) ? held.push(() => upstream.write(data)) : upstream.write(data)));
    upstream.pipe(client);
    for (const [one, other] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(
        one
          .setNoDelay()
          .on('error', () => {})
          .on('close', () => other.end()),
      );
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  relay.held = () => held.length;
  relay.letGo = () => {
    relay.holding = () => false;
    for (const send of held.splice(0)) send();
  };
  return Object.assign(relay, { address: { host: '127.0.0.1', port: server.address().port } });
}

export const outcomeOf = (task) =>
  task.then(
    (value) => ({ value }),
    (error) => ({ error }),
  );

export function sqlContract(driver) {
  const { rowsOf, nap, checkOut } = driver;
  const check = (title, body, options) =>
    test(title, { timeout: 60_000, ...driver.needs, ...options }, async (t) => {
      await driver.admin('delete from items');
      const pools = [];
      const open = (size, address, options) => cancellable(pools[pools.push(driver.pool(size, address)) - 1], options);
      await strictRun(() => body(open, t));
      // A pool cannot end while a connection is missing from it.
      await until(() => pools.every((pool) => driver.inUse(pool) === 0));
      for (const pool of pools) await pool.end();
      await untilNapping(0);
    });
  const untilNapping = (count) => until(async () => (await driver.admin(driver.napping)).length === count);
  const stored = async () => (await driver.admin('select n from items order by n')).map(({ n }) => n);
  async function cancelWhileNapping(work) {
    const task = createTask(work);
    await untilNapping(1);
    task.cancel();
    return await outcomeOf(task);
  }

  check('results and errors are those of the driver', async (open) => {
    const pool = open(1);
    assert.deepEqual(rowsOf(await pool.query(`select ${driver.parameter} as a`, ['x'])), [{ a: 'x' }]);
    await assert.rejects(pool.query('select * from nowhere'), /nowhere/);
    assert.equal(cancellable(pool), pool);
  });

  check('a connection whose clean-up was withheld does not go to the next caller', async (open) => {
    const pool = open(1);
    const idOf = async (client) => rowsOf(await client.query(driver.whoAmI))[0].id;
    let first;
    let goOn;
    const work = async () => {
      const client = await driver.checkOut(pool);
      try {
        first = await idOf(client);
        await new Promise((resolve) => (goOn = resolve));
      } finally {
        await client.query('select 1').finally(() => client.release());
      }
    };
    const task = createTask(work);
    await until(() => goOn);
    task.cancel();
    goOn();
    await outcomeOf(task);
    assert.notEqual(await idOf(pool), first);
  });

  for (const [name, cancel] of Object.entries({
    'a task': cancelWhileNapping,
    'a timeout': (work) => assert.rejects(timeout(100, work), TimeoutError),
    'a deadline': (work) => assert.rejects(deadline(100, work), TimeoutError),
    'a lost race': (work) => race([work, () => untilNapping(1)]),
  })) {
    check(`${name} stops a query on the server, although the pool is full`, async (open) => {
      const pool = open(1);
      const { error } = Object(await cancel(() => pool.query(nap(60))));
      if (name === 'a task') assert.ok(error instanceof CancelledError, error);
      await untilNapping(0);
      assert.deepEqual(rowsOf(await pool.query('select 1 as a')), [{ a: 1 }]);
    });
  }

  check('the task tree and a TimeoutError name the query, and none of its values', async (open) => {
    const pool = open(1);
    const work = () => pool.query(`${nap(60)}, ${driver.parameter}, 4711, 'literal'`, ['parameter']);
    const task = createTask(work);
    await untilNapping(1);
    const { message } = await deadline(10, work).catch((error) => error);
    assert.match(message, /a connection from the pool for the query select \w*sleep\(\?\)/);
    assert.match(formatTaskTree(), /the query select \w*sleep/);
    assert.doesNotMatch(formatTaskTree() + message, /parameter|literal|4711/);
    task.cancel();
  });

  check('a thousand cancelled callers leave the line, send nothing and open few connections', async (_, t) => {
    const relay = await startRelay(t, driver.target());
    const raw = driver.pool(12, relay.address);
    const pool = cancellable(raw);
    const tasks = Array.from({ length: 1000 }, (_, n) =>
      createTask(() => pool.query(n < 12 ? nap(60) : 'insert into items values (1)')),
    );
    await untilNapping(12);
    assert.equal(driver.waiting(raw), 988);
    for (const task of tasks) task.cancel();
    assert.equal(driver.waiting(raw), 0);
    await gather(tasks, { returnExceptions: true });
    assert.ok(tasks.every((task) => task.cancelled()) && relay.accepted < 100, `${relay.accepted} connections`);
    assert.deepEqual(await stored(), []);
    await pool.end();
  });

  check(
    'on a shared connection, a cancelled query that waits is not sent, and the running one is left alone',
    async (open) => {
      const client = await checkOut(open(1));
      const first = createTask(() => client.query(nap(0.2)));
      await sleep(0);
      await assert.rejects(
        timeout(1, () => client.query('insert into items values (1)')),
        TimeoutError,
      );
      await first;
      client.release();
      assert.deepEqual(await stored(), []);
    },
  );

  check('a slow cancel request does not hit the next query, and its connection is retired', async (open, t) => {
    const relay = await startRelay(t, driver.target());
    const pool = open(1, relay.address);
    const client = await checkOut(pool);
    const idOf = async (one) => rowsOf(await one.query(driver.whoAmI))[0].id;
    const id = await idOf(client);
    relay.holding = (index) => index > 0;
    await timeout(20, () => client.query(nap(0.3))).catch((error) => assert.ok(error instanceof TimeoutError, error));
    const next = client.query(nap(0.2));
    await sleep(50);
    relay.letGo();
    await next;
    client.release();
    assert.notEqual(await idOf(pool), id);
  });

  check('if the server is silent, the call ends in time, and ROLLBACK still succeeds', async (open, t) => {
    const relay = await startRelay(t, driver.target());
    const pool = open(1, relay.address, { cancelTimeout: 100 });
    const client = await checkOut(pool);
    await client.query('begin');
    relay.holding = () => true;
    await assert.rejects(
      timeout(10, () => client.query('select 1')),
      TimeoutError,
    );
    await client.query('rollback');
    await assert.rejects(client.query('select 1'), { code: 'ASYNCIO_CONNECTION_CLOSED' });
    client.release();
    relay.holding = () => false;
    await pool.query('select 1');
  });

  check('a COMMIT that was sent is not cancelled, and its caller is told what happened', async (open, t) => {
    const relay = await startRelay(t, driver.target());
    const commit = async (options) => {
      const client = await checkOut(open(1, relay.address, options));
      await client.query('begin');
      await client.query('insert into items values (1)');
      relay.holding = () => true;
      const task = createTask(() => client.query('commit').finally(() => client.release()));
      await until(() => relay.held() > 0);
      task.cancel();
      return { task };
    };
    const answered = await commit();
    await sleep(50);
    relay.letGo();
    await answered.task;
    assert.deepEqual([await stored(), relay.accepted], [[1], 1]);
    const { error } = await outcomeOf((await commit({ cancelTimeout: 50 })).task);
    assert.equal(error.code, 'ASYNCIO_COMMIT_UNKNOWN');
  });

  check(
    'code that swallows a cancellation cannot commit, and no open transaction returns to the pool',
    async (open) => {
      const [pool, inserted] = [open(1), new Event()];
      const task = createTask(async () => {
        const client = await checkOut(pool);
        await client.query('begin');
        await client.query('insert into items values (1)');
        await sleep(Infinity, inserted.set()).catch(() => {});
        await client.query('commit').finally(() => client.release());
      });
      await inserted.wait();
      task.cancel();
      assert.ok((await outcomeOf(task)).error instanceof CancelledError);
      assert.deepEqual(rowsOf(await pool.query('select n from items')), []);
    },
  );

  const builders = {
    Kysely(pool) {
      const db = new Kysely({ dialect: driver.dialect(pool) });
      return (body) => db.transaction().execute((tx) => body((text) => sql.raw(text).execute(tx)));
    },
    Drizzle(pool) {
      const db = driver.drizzle(pool);
      return (body) => db.transaction((tx) => body((text) => tx.execute(drizzleSql.raw(text))));
    },
  };
  for (const [name, build] of Object.entries(builders)) {
    check(`${name}: a cancelled transaction rolls back, and another commits`, async (open) => {
      const transaction = build(open(1));
      const insertThen = (n, rest) => () =>
        transaction(async (run) => rest(run, await run(`insert into items values (${n})`)));
      assert.ok(isCancellation((await cancelWhileNapping(insertThen(1, (run) => run(nap(60))))).error));
      const foreign = () => new Promise((resolve) => setTimeout(resolve, 150));
      await assert.rejects(deadline(100, insertThen(2, foreign)), TimeoutError);
      await insertThen(3, () => {})();
      assert.deepEqual(await stored(), [3]);
    });

    check(
      `${name}: whenever it is cancelled, a transaction is whole or absent, and no connection leaks`,
      async (open, t) => {
        const warn = t.mock.method(process, 'emitWarning');
        const pool = open(3);
        const transaction = build(pool);
        const attempt = (n) =>
          (n % 2 ? deadline : timeout)(((n * 7) % 40) / 4, () =>
            transaction(async (run) => {
              for (const half of [2 * n, 2 * n + 1]) await run(`insert into items values (${half})`);
            }),
          ).then(
            () => n,
            (error) => assert.ok(error instanceof TimeoutError, error),
          );
        const succeeded = [];
        for (let n = 0; n < (process.env.LONG ? 3000 : 90); n += 3)
          succeeded.push(...(await gather([0, 1, 2].map((k) => () => attempt(n + k)))));
        await until(() => driver.inUse(pool) === 0);
        const rows = new Set(await stored());
        for (const row of rows) assert.ok(rows.has(row ^ 1), `half of transaction ${row >> 1}`);
        for (const n of succeeded) assert.ok(n === undefined || rows.has(2 * n));
        assert.equal(warn.mock.callCount(), 0);
      },
    );
  }

  check('Kysely: a stream gives its rows, and stops when it is cancelled', async (open) => {
    const db = new Kysely({ dialect: driver.dialect(open(1)) });
    let count = 0;
    const read = async (rows) => {
      for await (const _ of db
        .selectFrom(sql.raw(driver.series(rows)).as('s'))
        .selectAll()
        .stream(50))
        count++;
    };
    await read(500);
    assert.equal(count, 500);
    const task = createTask(() => read(2_000_000_000));
    await until(() => count > 1000);
    task.cancel();
    assert.ok((await outcomeOf(task)).error instanceof CancelledError);
    await read(1);
  });

  return { check, cancelWhileNapping, untilNapping };
}
