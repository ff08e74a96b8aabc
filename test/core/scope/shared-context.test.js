// What one scope's cancellation does to code that only shares its async context, or one of its promises.
import assert from 'node:assert/strict';
import { EventEmitter, once as nextEvent } from 'node:events';
import { describe, test } from 'node:test';
import { createClient } from '@redis/client';
import {
  CancelledError,
  createTask,
  deadline,
  detached,
  Event,
  gather,
  isCancellation,
  Lock,
  once,
  Queue,
  race,
  run,
  sleep,
  TimeoutError,
  taskGroup,
  timeout,
} from 'asyncio-ts';
import DataLoader from 'dataloader';
import Redis from 'ioredis';
import pg from 'pg';
import { WebSocket, WebSocketServer } from 'ws';
import { ifSlow } from '../../support/long.js';
import { needs } from '../../support/needs.js';
import { ending, failAfter, foreignTurn, gate } from '../../support/outcomes.js';
import { needsPostgres, startPostgres } from '../../support/postgres.js';
import { runProgram } from '../../support/program.js';
import { startRedis } from '../../support/redis.js';
import { real, virtual } from '../../support/virtual.js';

describe('a cancellation that nobody awaits', () => {
  const CANCEL = `
    import { sleep, timeout } from 'asyncio-ts';
    const load = async () => { await sleep(1e6); };
    let late;
    await timeout(1, async () => { void load(); late = load(); const a = load(), b = load(); await a; await b; }).catch(() => {});
    await sleep(5);
    await late.catch(() => {});`;

  for (const mode of ['throw', 'strict', 'warn-with-error-code', 'none']) {
    test(`does not end the process or reach a listener, in the mode ${mode}`, async () => {
      const listeners = ['unhandledRejection', 'rejectionHandled', 'uncaughtException', 'uncaughtExceptionMonitor'].map(
        (event) => `process.on('${event}', () => process.exit(7));`,
      );
      const ended = await runProgram(listeners.join('') + CANCEL, { flags: [`--unhandled-rejections=${mode}`] });
      assert.deepEqual([ended.code, ended.stderr], [0, '']);
    });
  }

  test('does not kill a server whose client leaves', async () => {
    const ended = await runProgram(`
      import { createServer, get } from 'node:http';
      import { sleep } from 'asyncio-ts';
      import { taskHandler } from 'asyncio-ts/http';
      const load = async () => { await sleep(1e6); };
      let client;
      const server = createServer(taskHandler(async () => {
        void load();
        const a = load(), b = load();
        client.destroy();
        try { await a; await b; } finally { server.close(() => console.log('closed')); }
      })).listen(0, '127.0.0.1', () => (client = get({ host: '127.0.0.1', port: server.address().port }).on('error', () => {})));`);
    assert.deepEqual([ended.code, ended.stdout, ended.stderr], [0, 'closed\n', '']);
  });

  test('stays hidden after signal-exit has replaced process.emit', async () => {
    const ended = await runProgram(`import { onExit } from 'signal-exit'; ${CANCEL}; await sleep(5); onExit(() => {});
      await timeout(1, () => Promise.race([sleep(9), void load()].slice(0, 1))).catch(() => {}); await sleep(5);`);
    assert.deepEqual([ended.code, ended.stderr], [0, '']);
  });

  for (const [name, source] of Object.entries({
    Error: 'Promise.reject(new Error())',
    TimeoutError: 'timeout(1, load)',
    CancelledError: "Promise.reject(new (await import('asyncio-ts')).CancelledError())",
  })) {
    test(`leaves any other rejection as it was: ${name}`, async () => {
      const ended = await runProgram(`${CANCEL}; ${source};`);
      assert.deepEqual([ended.code, ended.stderr.includes(name)], [1, true]);
    });
  }
});

describe('the callbacks of what was first made in a scope that timed out still work', () => {
  /** `make` gets a listener that awaits a foreign promise and then the library, and gives a way to have it called. */
  async function check(make) {
    const queue = new Queue();
    const listener = async (message) => {
      await foreignTurn();
      await queue.put(message).catch((error) => queue.putNowait(error));
    };
    let trigger;
    const fn = async (scope) => {
      trigger = await make(listener);
      scope.reschedule(0);
      await sleep(1e6);
    };
    await assert.rejects(timeout(null, fn), TimeoutError);
    for (let round = 0; round < 2; round++) {
      await trigger();
      assert.equal(await queue.get(), 'hello');
    }
  }

  test('setInterval', () =>
    check((listener) => {
      let wanted = false;
      const timer = setInterval(() => {
        if (wanted) listener('hello');
        wanted = false;
      }, 1);
      test.after(() => clearInterval(timer));
      return () => (wanted = true);
    }));

  test('a WebSocket', async (t) => {
    const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
    server.on('connection', (peer) => peer.on('message', (data) => peer.send(data)));
    await nextEvent(server, 'listening');
    await check(async (listener) => {
      const socket = new WebSocket(`ws://127.0.0.1:${server.address().port}`).on('message', (data) =>
        listener(`${data}`),
      );
      t.after(() => socket.close() ?? server.close());
      await nextEvent(socket, 'open');
      return () => socket.send('hello');
    });
  });

  test('ioredis and node-redis', needs('redis-server'), async (t) => {
    const redis = await startRedis();
    const closers = [];
    t.after(() => closers.map((close) => close()) && redis.stop());
    await check(async (listener) => {
      const client = new Redis(redis.url).on('message', (_, message) => listener(message));
      closers.push(() => client.disconnect());
      await client.subscribe('io');
      return () => redis.cli('PUBLISH', 'io', 'hello');
    });
    await check(async (listener) => {
      const client = await createClient({ url: redis.url }).connect();
      closers.push(() => client.destroy());
      await client.subscribe('node', listener);
      return () => redis.cli('PUBLISH', 'node', 'hello');
    });
  });

  test('a pg pool', needsPostgres(), async (t) => {
    const postgres = await startPostgres();
    await check(async (listener) => {
      const pool = new pg.Pool({ ...postgres.options, max: 1 });
      t.after(() => pool.end().then(postgres.stop));
      await pool.query('select 1');
      return () => pool.query("select 'hello' as text", (_, { rows }) => listener(rows[0].text));
    });
  });

  test('and a loop that cannot be told from a straggler warns once, and names detached', async () => {
    const { stderr } = await runProgram(`
      import { setImmediate } from 'node:timers/promises';
      import { sleep, timeout } from 'asyncio-ts';
      async function pump() { for (let n = 0; n < 50; n++) { await setImmediate(); await sleep(0).catch(() => {}); } }
      await timeout(0, () => (pump(), sleep(99))).catch(() => {});`);
    assert.equal(stderr.match(/ASYNCIO_CANCELLED_CONTEXT.*detached/g).length, 1);
  });

  test(
    'as does anything made in detached',
    real(async () => {
      const emitter = new EventEmitter();
      let heard;
      const fn = () => {
        heard = detached(() => nextEvent(emitter, 'message').then(([message]) => sleep(0, message)));
        return sleep(1e6);
      };
      await assert.rejects(timeout(0, fn), TimeoutError);
      emitter.emit('message', 'hello');
      assert.equal(await heard, 'hello');
    }),
  );
});

describe('a task that gets the cancellation of another has failed', () => {
  const memoised = (fn, promise) => () => (promise ??= fn());
  const explained = (error) =>
    /once\(fn\).*detached\(fn\)/.test(error.errors[0].message) && !isCancellation(error.errors[0]);
  const share = (load) =>
    taskGroup((group) => {
      group.createTask(() => timeout(20, load).catch(() => {}));
      group.createTask(load);
    });

  test(
    'through a memoised call',
    virtual(() => assert.rejects(share(memoised(() => sleep(99))), explained)),
  );

  test(
    'through a DataLoader batch',
    real(async () => {
      const loader = new DataLoader((keys) => sleep(1e6, keys));
      await assert.rejects(
        share(() => loader.load(1)),
        explained,
      );
    }),
  );

  test(
    'or that of its own earlier timeout',
    virtual(async () => {
      const load = memoised(() => sleep(99));
      assert.equal(await ending(createTask(() => timeout(5, load).catch(load))), 'InvalidStateError');
    }),
  );

  test(
    'but not if it ends with one that it was given before a timeout of its own expired',
    virtual(async () => {
      const cancelled = createTask(() => sleep(9));
      cancelled.cancel();
      const task = createTask(async () => {
        try {
          await cancelled;
        } finally {
          await timeout(1, () => sleep(9)).catch(() => {});
        }
      });
      assert.equal(await ending(task), 'cancelled');
    }),
  );

  test(
    'but not if it awaited a task that was cancelled, or made the error itself',
    virtual(async () => {
      const cancelled = createTask(() => sleep(9));
      cancelled.cancel();
      for (const fn of [
        () => cancelled,
        () => cancelled.result(),
        () => gather([cancelled], { returnExceptions: true }).then(([error]) => Promise.reject(error)),
        () => Promise.reject(new CancelledError()),
      ]) {
        assert.equal(await ending(createTask(fn)), 'cancelled');
      }
    }),
  );
});

describe('once', () => {
  test(
    "runs once, and outlasts its first caller's deadline",
    virtual(async () => {
      let calls = 0;
      const connect = once(() => sleep(50, ++calls));
      await assert.rejects(deadline(5, connect), TimeoutError);
      assert.deepEqual(await Promise.all([connect(), connect(), sleep(99).then(connect)]), [1, 1, 1]);
    }),
  );

  test(
    'is tried again after a failure',
    virtual(async () => {
      let calls = 0;
      const connect = once(() => (++calls === 1 ? failAfter(5) : calls));
      const outcomes = await Promise.allSettled([connect(), connect()]);
      assert.deepEqual([outcomes.map(({ status }) => status), await connect()], [['rejected', 'rejected'], 2]);
    }),
  );

  test("is tried again for a caller whose attempt ended with another's run", async () => {
    let calls = 0;
    const connect = once(() => (++calls === 1 ? sleep(1e6) : calls));
    const [started, joined] = [gate(), gate()];
    const other = run(
      () =>
        void createTask(connect) ??
        sleep(1)
          .then(started.resolve)
          .then(() => joined.promise),
    );
    await started.promise;
    const waiting = connect();
    joined.resolve();
    assert.deepEqual([await other, await waiting], [undefined, 2]);
  });

  test('gives a failure to a caller in another run, and does not try again for it', async () => {
    const [failure, started] = [gate(), gate()];
    let attempts = 0;
    const connect = once(() => (++attempts > 1 ? 'again' : (started.resolve() ?? failure.promise)));
    const other = run(() => connect().catch(() => 'failed'));
    await started.promise;
    const calls = [connect().catch(() => 'failed too'), other];
    failure.reject(new Error());
    assert.deepEqual(await Promise.all(calls), ['failed too', 'failed']);
  });

  test('refuses to wait for itself', async () => {
    const connect = once(() => connect());
    await assert.rejects(connect(), /calls its own result/);
  });
});

describe('a straggler that swallows every cancellation', () => {
  for (const wait of ['sleep(50)', 'timeout(500, () => sleep(50))', 'Promise.all([sleep(50), sleep(60)])']) {
    ifSlow(test)(`of ${wait} is slowed down, and its place is reported`, async () => {
      const ended = await runProgram(`
        import { sleep, timeout } from 'asyncio-ts';
        async function spinner() { for (;;) try { await ${wait} } catch {} }
        await timeout(20, () => Promise.all([sleep(900), spinner()])).catch(() => {});`);
      assert.equal(ended.code, 0);
      assert.match(ended.stderr, /ASYNCIO_PARKED.*isCancellation.*spinner/s);
    });
  }

  test(
    'is not mistaken for thousands that each clean up',
    real(async () => {
      const { promise, resolve } = gate();
      let stragglers;
      const straggle = () =>
        promise
          .then(() => sleep(1))
          .catch(() => sleep(1))
          .catch(() => 'ended');
      const body = () => {
        stragglers = Promise.all(Array.from({ length: 3000 }, straggle));
        return Promise.all([sleep(99), stragglers]);
      };
      await assert.rejects(timeout(0, body), TimeoutError);
      resolve();
      assert.deepEqual(new Set(await stragglers), new Set(['ended']));
    }),
  );
});

describe("an error has the caller's frame in its stack", () => {
  const held = new Lock();
  held.acquire();
  for (const [name, operation] of Object.entries({
    'Lock.acquire': () => held.acquire({ timeout: 1 }),
    'Queue.get': () => new Queue().get({ timeout: 1 }),
    'Event.wait': () => new Event().wait({ timeout: 1 }),
    gather: () => gather([() => failAfter(1)]),
    race: () => race([() => failAfter(1)]),
    'a task': () => createTask(() => failAfter(1)),
  })) {
    test(
      name,
      virtual(async () => {
        async function caller() {
          await operation();
        }
        await assert.rejects(caller(), ({ stack }) => stack.match(/at async caller/g).length === 1);
      }),
    );
  }
});

test(
  'isCancellation sees through causes, but not through a TimeoutError',
  virtual(async () => {
    const timedOut = await timeout(1, () => sleep(9)).catch((error) => error);
    const cycle = new Error();
    cycle.cause = cycle;
    const wrap = (cause) => new Error('outer', { cause: new Error('inner', { cause }) });
    assert.deepEqual(
      [timedOut.cause, wrap(timedOut.cause), timedOut, wrap(timedOut), cycle, null, 'text'].map(isCancellation),
      [true, true, false, false, false, false, false],
    );
  }),
);
