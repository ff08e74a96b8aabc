// Requests that begin after the cancellation, and those of a cancelled member of a race or a group.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { describe, test } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import {
  any,
  createTask,
  deadline,
  gather,
  interruptible,
  isCancellation,
  KeyedLock,
  map,
  race,
  sleep,
  taskGroup,
  timeout,
  wait,
} from 'asyncio-ts';
import axios from 'axios';
import got from 'got';
import { ifSlow } from '../../support/long.js';
import { gate } from '../../support/outcomes.js';
import { runProgram } from '../../support/program.js';
import { afterPolls, until } from '../../support/until.js';
import { startUpstream } from '../../support/upstream.js';
import { real } from '../../support/virtual.js';

const read = async (url) => (await fetch(url)).text();
const CLIENTS = {
  fetch: read,
  axios: async (url) => (await axios.get(url, { proxy: false })).data,
  got: (url) => got(url).text(),
};

async function cancel(fn, ready, options) {
  const task = createTask(() => interruptible(fn, options));
  await until(ready);
  task.cancel();
  await wait([task]);
}

for (const [name, get] of Object.entries(CLIENTS)) {
  for (const awaited of ['a request', 'a wait']) {
    test(`a finally block may report with ${name} as the cancellation of ${awaited} arrives`, async (t) => {
      const { url, seen } = await startUpstream(t);
      const reported = gate();
      let began = false;
      const fn = async () => {
        began = true;
        try {
          await (awaited === 'a wait' ? sleep(1e6) : get(`${url}/slow`));
        } finally {
          await get(`${url}/fast`).then(reported.resolve, reported.reject);
        }
      };
      await cancel(fn, () => (awaited === 'a wait' ? began : seen.length));
      assert.equal(await reported.promise, 'fast');
    });
  }

  test(`a later request of ${name} is sent within the grace, and refused after it`, async (t) => {
    for (const grace of [1e6, 0]) {
      const { url, seen } = await startUpstream(t);
      const outcome = gate();
      const fn = async () => {
        await read(`${url}/slow`).catch(afterPolls);
        outcome.resolve(await get(`${url}/fast`).catch(isCancellation));
      };
      await cancel(fn, () => seen.length, { grace });
      assert.deepEqual([await outcome.promise, seen.length], grace ? ['fast', 2] : [true, 1]);
    }
  });
}

test("got's later retries are refused too", async (t) => {
  const { url, seen } = await startUpstream(t);
  const outcome = gate();
  const retry = { limit: 3, calculateDelay: ({ attemptCount }) => (attemptCount <= 3 ? 5 : 0) };
  await cancel(
    () => got(`${url}/slow`, { retry }).catch(outcome.resolve),
    () => seen.length,
  );
  assert.deepEqual([isCancellation(await outcome.promise), seen], [true, ['/slow']]);
});

test('a retry that outlives the function is refused', async (t) => {
  const { url, seen } = await startUpstream(t);
  const outcome = gate();
  const retrying = () =>
    read(`${url}/slow`)
      .catch(afterPolls)
      .then(() => read(`${url}/slow`))
      .catch(outcome.resolve);
  await cancel(
    () => Promise.all([sleep(1e6), retrying()]),
    () => seen.length,
  );
  assert.deepEqual([isCancellation(await outcome.promise), seen], [true, ['/slow']]);
});

ifSlow(test)('1,200 late requests all fail, and their locks are released', async (t) => {
  const { url, seen } = await startUpstream(t);
  const [keys, query] = [new KeyedLock(), gate()];
  const sync = (key) => () => keys.hold(key, () => query.promise.then(() => read(`${url}/fast`)));
  await cancel(
    () => gather(Array.from({ length: 1200 }, (_, key) => sync(key))),
    () => keys.size === 1200,
  );
  await afterPolls();
  query.resolve();
  await until(() => keys.size === 0);
  assert.deepEqual(seen, []);
});

ifSlow(test)('an endless loop of retries warns, and does not keep the process alive', async (t) => {
  const { url, seen } = await startUpstream(t);
  const ended = await runProgram(`
    import { deadline } from 'asyncio-ts';
    await deadline(50, async () => { for (;;) await fetch('${url}/slow').catch(() => {}); }).catch(() => {});`);
  assert.deepEqual([ended.code, seen.length <= 1], [0, true]);
  assert.match(ended.stderr, /ASYNCIO_PARKED/);
});

describe('under a deadline, a member that is cancelled hangs up and still cleans up', () => {
  const fail = (after) => () => after().then(() => Promise.reject(new Error('real')));
  for (const [name, combine] of Object.entries({
    race: (slow, ready) => race([slow, ready]),
    any: (slow, ready) => any([slow, ready]),
    map: async (slow, ready) => {
      for await (const _ of map([ready, slow], (fn) => fn(), { concurrency: 2 })) break;
    },
    taskGroup: (slow, ready) =>
      assert.rejects(
        taskGroup((group) => [slow, fail(ready)].map((fn) => group.createTask(fn))),
        /real/,
      ),
    'the body of a taskGroup': (slow, ready) =>
      assert.rejects(
        taskGroup((group) => group.createTask(fail(ready)) && slow()),
        ({ errors }) => errors.length === 1,
      ),
  })) {
    test(name, (t) =>
      real(async () => {
        const upstream = await startUpstream(t);
        const log = [];
        const slow = () =>
          read(`${upstream.url}/slow`).finally(async () =>
            log.push(await sleep(5).then(() => read(`${upstream.url}/fast`))),
          );
        await deadline(1e6, () => combine(slow, () => until(() => upstream.seen.length)));
        assert.deepEqual(log, ['fast']);
        await until(() => upstream.open().length === 0);
      })(),
    );
  }

  test('a poller that swallows the hang-up still stops', async (t) => {
    const upstream = await startUpstream(t);
    const poll = async () => {
      for (let round = 0; ; round++)
        await read(`${upstream.url}/${round ? 'fast' : 'slow'}?${round}`)
          .catch(() => {})
          .then(() => sleep(5));
    };
    assert.equal(await deadline(1e6, () => race([poll, () => until(() => upstream.seen.length)])), 1);
  });

  test("the winner's body can still be read", async (t) => {
    const upstream = await startUpstream(t);
    const body = await deadline(1e6, async () => {
      const response = await race([() => fetch(`${upstream.url}/slow`), () => fetch(`${upstream.url}/stream`)]);
      upstream.answer('/stream');
      return await response.text();
    });
    assert.equal(body, 'first/stream');
  });
});

for (const [name, limit] of Object.entries({
  'a race outside a deadline': (slow) => race([slow, () => sleep(1)]),
  'a timeout under a deadline': (slow) => deadline(1e6, () => timeout(1, slow)).catch(() => {}),
})) {
  test(`${name} waits for the request`, async (t) => {
    const server = http.createServer((_, response) => delay(50).then(() => response.end('whole')));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    t.after(() => server.close().closeAllConnections());
    let answer;
    await limit(async () => (answer = await read(`http://127.0.0.1:${server.address().port}`)));
    assert.equal(answer, 'whole');
  });
}

for (const [name, work] of Object.entries({
  'a child that has yet to start': read,
  'the child of such a child': (url) => any([() => read(url)]),
})) {
  test(`the request of ${name} is not taken for clean-up`, async (t) => {
    const { url, open } = await startUpstream(t);
    let ended = 0;
    let began = 0;
    const child = () => {
      began++;
      return work(`${url}/slow`).finally(() => ended++);
    };
    const task = createTask(() =>
      interruptible(() =>
        taskGroup((group) => {
          group.createTask(() => task.cancel());
          group.createTask(child);
        }),
      ),
    );
    await wait([task]);
    await until(() => ended === 1);
    await afterPolls();
    assert.deepEqual([began, open()], [1, []]);
  });
}

test('a child that is cancelled before its start does not run, although a request is being hung up', async (t) => {
  const { url, seen } = await startUpstream(t);
  let ran = false;
  let child;
  const start = gate();
  const fn = () =>
    taskGroup(async (group) => {
      group.createTask(() => read(`${url}/slow`));
      await start.promise;
      child = group.createTask(() => (ran = true));
      task.cancel();
      child.cancel();
    });
  const task = createTask(() => interruptible(fn));
  await until(() => seen.length);
  start.resolve();
  await wait([task]);
  assert.deepEqual([ran, child.cancelled()], [false, true]);
});
