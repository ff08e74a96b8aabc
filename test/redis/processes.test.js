// Workers and holders in processes of their own, which are killed and frozen while Redis crashes and restarts.
import assert from 'node:assert/strict';
import { appendFileSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ifSlow } from '../support/long.js';
import { startProgram } from '../support/program.js';
import { DURABLE } from '../support/redis.js';
import { until } from '../support/until.js';
import { range, redisTests } from './fixture.js';

const test = redisTests();
const ROUNDS = process.env.LONG ? 5 : 1;

/** Starts processes that run `body`, and whose `note` appends to one log, which thus has their events in order. */
function fleet({ t, redis, name }, body) {
  const folder = mkdtempSync(join(tmpdir(), 'fleet-'));
  const file = join(folder, 'log');
  appendFileSync(file, '');
  const programs = [];
  t.after(async () => {
    for (const { child } of programs) child.kill('SIGKILL');
    await Promise.all(programs.map(({ ended }) => ended));
    rmSync(folder, { recursive: true });
  });
  const source = `
    import { appendFileSync } from 'node:fs';
    import { consume, sleep } from 'asyncio-ts';
    import * as redis from 'asyncio-ts/redis';
    const options = { url: '${redis.url}', name: '${name}', lease: 600 };
    const note = (event, value) => appendFileSync('${file}', JSON.stringify({ pid: process.pid, event, value }) + '\\n');
    let stalls = false;
    process.on('SIGUSR2', () => (stalls = true));
    async function work(value) {
      note('begin', value);
      try {
        const ms = stalls ? 600_000 : 2;
        if (stalls) note('stalled', value);
        stalls = false;
        await sleep(ms);
      } finally {
        note('end', value);
      }
    }
    ${body}`;
  const log = () => readFileSync(file, 'utf8').split('\n').slice(0, -1).map(JSON.parse);
  const count = (event, pid) => log().filter((one) => one.event === event && (pid ?? one.pid) === one.pid).length;
  return {
    log,
    count,
    async start() {
      const program = startProgram(source, { timeout: 540_000 });
      programs.push(program);
      await until(() => count('begin', program.child.pid) > 0);
      return program;
    },
    /** Lets a frozen process go on. What it was working on has lost its lease, even if it ends before it learns that. */
    thaw({ child }) {
      const own = log().filter(({ pid }) => pid === child.pid);
      const ended = new Set(own.filter(({ event }) => event === 'end').map(({ value }) => `${value}`));
      for (const entry of own.filter(({ event, value }) => event === 'begin' && !ended.has(`${value}`))) {
        appendFileSync(file, `${JSON.stringify({ ...entry, event: 'frozen' })}\n`);
      }
      child.kill('SIGCONT');
    },
    /** Has the process stall in its work, and then sends it `signal`. */
    async hit({ child }, signal) {
      const before = count('stalled', child.pid);
      child.kill('SIGUSR2');
      await until(() => count('stalled', child.pid) > before);
      child.kill(signal);
      return log().findLast(({ pid, event }) => pid === child.pid && event === 'stalled').value;
    },
  };
}

/** Kills one process, freezes another past its lease, and restarts Redis. `overtaken` says whether others have gone on. */
async function misbehave(processes, redis, overtaken) {
  const [, frozen] = await Promise.all([processes.start(), processes.start()]);
  for (const _ of range(ROUNDS)) {
    const lost = processes.count('LeaseLostError', frozen.child.pid);
    const held = [await processes.hit(await processes.start(), 'SIGKILL'), await processes.hit(frozen, 'SIGSTOP')];
    await until(() => held.every(overtaken));
    processes.thaw(frozen);
    await until(() => processes.count('LeaseLostError', frozen.child.pid) > lost);
    await redis.kill();
    await redis.start();
    const before = processes.count('end');
    await until(() => processes.count('end') > before + 20);
  }
}

/**
 * The most that were at work at once, among those with the same `keyOf`. It leaves out the turns that lost their lease,
 * which is all that a kill, a freeze or a slow restart may cause.
 */
function mostAtOnce(log, keyOf) {
  const turnOf = ({ pid, value }) => `${pid} ${JSON.stringify(value)}`;
  const turnsWith = (...events) => new Set(log.filter(({ event }) => events.includes(event)).map(turnOf));
  const [lost, ended] = [turnsWith('LeaseLostError', 'frozen'), turnsWith('end')];
  const running = new Map();
  let most = 0;
  for (const entry of log.filter((one) => ended.has(turnOf(one)) && !lost.has(turnOf(one)))) {
    const key = keyOf(entry.value);
    running.set(key, (running.get(key) ?? 0) + ({ begin: 1, end: -1 }[entry.event] ?? 0));
    most = Math.max(most, running.get(key));
  }
  return most;
}

ifSlow(test)(
  'consume finishes every item, and no two handlers with a lease work on one',
  async (fixture) => {
    const queue = await fixture.open({ maxDeliveries: Infinity, retryDelay: 1 });
    const processes = fleet(
      fixture,
      `const handle = (item, { attempt }) => work([item, attempt]).then(() => note('done', [item, attempt]));
      const onError = (error, item, { attempt }) => note(error.name, [item, attempt]);
      await consume(await redis.RedisQueue.connect(options), handle, { concurrency: 3, onError });`,
    );
    const done = () => processes.log().flatMap(({ event, value }) => (event === 'done' ? [value[0]] : []));
    let [sent, producing] = [0, true];
    const producer = (async () => {
      while (producing) {
        await Promise.all(range(10).map(() => queue.put(sent++)));
        await until(async () => !producing || (await queue.qsize()) < 10);
      }
    })();
    await misbehave(processes, fixture.redis, ([item]) => done().includes(item)).finally(() => (producing = false));
    await producer;
    await queue.join();
    assert.deepEqual(
      [...new Set(done())].sort((a, b) => a - b),
      range(sent),
    );
    // Only what the three handlers of a process had not yet acknowledged at a fault may be done again.
    assert.ok(done().length - sent <= ROUNDS * 12, `${done().length - sent} of ${sent} were repeated`);
    assert.deepEqual([mostAtOnce(processes.log(), (value) => value[0]), await queue.deadLetters()], [1, []]);
  },
  DURABLE,
);

for (const [type, settings, limit] of [
  ['RedisLock', {}, 1],
  ['RedisSemaphore', { limit: 2 }, 2],
]) {
  ifSlow(test)(
    `a ${type} never has more than ${limit} with a lease, and gives no token twice`,
    async (fixture) => {
      const processes = fleet(
        fixture,
        `const turns = await redis.${type}.connect({ ...options, ...${JSON.stringify(settings)} });
        await Promise.all([1, 2].map(async () => {
          for (;;) {
            let mine;
            await turns.hold(({ token }) => work((mine = token))).catch((error) => note(error.name, mine));
          }
        }));`,
      );
      const tokens = (log) => log.flatMap(({ event, value }) => (event === 'begin' ? [value] : []));
      // A token is the server's time in microseconds. Two leases after the hit, its lease has certainly ended.
      await misbehave(processes, fixture.redis, (token) => tokens(processes.log()).at(-1) > token + 1_200_000);
      const log = processes.log();
      assert.equal(
        mostAtOnce(log, () => type),
        limit,
      );
      assert.equal(new Set(tokens(log)).size, tokens(log).length);
      const lost = new Set(log.flatMap(({ event, value }) => (event === 'LeaseLostError' ? [value] : [])));
      const kept = tokens(log).filter((token) => !lost.has(token));
      if (limit === 1) assert.ok(kept.every((token, at) => token > (kept[at - 1] ?? 0)));
    },
    DURABLE,
  );
}

ifSlow(test)(
  'a RedisRateLimiter keeps its window while its waiters are killed and frozen',
  async (fixture) => {
    const processes = fleet(
      fixture,
      `const limiter = await redis.RedisRateLimiter.connect({ ...options, limit: 5, perMs: 50 });
      await Promise.all([1, 2, 3].map(async () => {
        for (;;) await limiter.hold(({ token }) => note('begin', token));
      }));`,
    );
    const [killed, frozen] = await Promise.all(range(3).map(() => processes.start()));
    const goesOn = (pid, before = processes.count('begin', pid)) =>
      until(() => processes.count('begin', pid) > before + 20);
    killed.child.kill('SIGKILL');
    frozen.child.kill('SIGSTOP');
    await goesOn();
    await fixture.redis.kill();
    await fixture.redis.start();
    frozen.child.kill('SIGCONT');
    await goesOn(frozen.child.pid);
    const times = processes
      .log()
      .map(({ value }) => value)
      .sort((a, b) => a - b);
    for (const [index, time] of times.slice(5).entries()) assert.ok(time - times[index] > 49_900);
  },
  DURABLE,
);
