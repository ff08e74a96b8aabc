import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { runInNewContext } from 'node:vm';
import {
  any,
  createTask,
  errorsOf,
  Future,
  formatTaskTree,
  Queue,
  retry,
  sleep,
  TimeoutError,
  taskGroup,
  timeout,
} from 'asyncio-ts';
import { explore } from 'asyncio-ts/testing';
import { ending, failAfter, slowToStop } from '../support/outcomes.js';
import { virtual } from '../support/virtual.js';

describe('retry', () => {
  /** The pauses between attempts that all fail. */
  async function pausesOf(loop, options) {
    const [times, error] = [[], new Error()];
    const fail = () => Promise.reject(times.push(loop.time()) && error);
    await assert.rejects(retry(fail, options), (thrown) => thrown === error);
    return times.slice(1).map((time, index) => time - times[index]);
  }

  test(
    'gives the first success, and counts the attempts',
    virtual(async () => {
      assert.equal(await retry((attempt) => (attempt < 3 ? failAfter(1) : attempt)), 3);
    }),
  );

  test(
    'doubles its pauses up to maxDelay, and throws the last error as it is',
    virtual(async (loop) => {
      assert.deepEqual(await pausesOf(loop, { attempts: 5, delay: 10, maxDelay: 50, jitter: false }), [10, 20, 40, 50]);
    }),
  );

  test(
    'has three attempts and jitter by default',
    virtual(async (loop) => {
      const pauses = [await pausesOf(loop), await pausesOf(loop)];
      for (const [first, second, ...rest] of pauses)
        assert.ok(first >= 50 && first < 100 && second >= 100 && second < 200 && rest.length === 0);
      assert.notDeepEqual(pauses[0].map(Math.round), pauses[1].map(Math.round));
    }),
  );

  test(
    'takes a pause from a function as it is, or the default for undefined',
    virtual(async (loop) => {
      const delay = (_, attempt) => (attempt === 1 ? 120_000 : undefined);
      assert.deepEqual(await pausesOf(loop, { delay, jitter: false }), [120_000, 200]);
    }),
  );

  test(
    'asks when, and tells onRetry',
    virtual(async (loop) => {
      const heard = [];
      const options = {
        attempts: 9,
        jitter: false,
        when: async (_, attempt) => attempt < 2,
        onRetry: (_, ...rest) => heard.push(rest),
      };
      assert.deepEqual([await pausesOf(loop, options), heard], [[100], [[1, 100]]]);
    }),
  );

  test(
    'ends an attempt at its timeout, whatever it awaits',
    virtual(async () => {
      assert.equal(await retry((attempt) => (attempt < 2 ? new Promise(() => {}) : 'ok'), { timeout: 10 }), 'ok');
    }),
  );

  for (const [name, hide] of Object.entries({
    plain: (error) => error,
    wrapped: (cause) => new Error('wrapped', { cause }),
    replaced: () => new Error('replaced'),
  })) {
    test(
      `never retries a cancellation that is ${name}`,
      virtual(async () => {
        let calls = 0;
        const task = createTask(() => retry(() => sleep(++calls * 99).catch((error) => Promise.reject(hide(error)))));
        await sleep(1);
        task.cancel();
        await ending(task);
        assert.equal(calls, 1);
      }),
    );
  }

  test(
    'shows its pause in the tree, and is cancelled in it',
    virtual(async () => {
      const task = createTask(() => retry(assert.fail));
      await sleep(1);
      assert.match(formatTaskTree(), /waits for attempt 2 of retry/);
      task.cancel();
      assert.equal(await ending(task), 'cancelled');
    }),
  );

  test('repeats itself under explore, jitter and all', () => {
    const flaky = () => retry((attempt) => assert.ok(attempt > 2));
    return explore(() => Promise.all([createTask(flaky), createTask(flaky)]), { replay: 0 });
  });

  test('refuses bad options before the first attempt', async () => {
    for (const options of [
      { attempts: 0 },
      { delay: -1 },
      { maxDelay: '1s' },
      { when: true },
      { timeout: Number.NaN },
      { onRetry: 1 },
    ]) {
      await assert.rejects(
        retry(() => {}, options),
        new RegExp(`${Object.keys(options)}.* of retry.*(Pass|Write)`),
      );
    }
  });
});

describe('any', () => {
  test(
    'gives the first success once the rest have cleaned up',
    virtual(async (loop) => {
      const log = [];
      assert.equal(await any([() => failAfter(1), () => sleep(5, 'won'), () => slowToStop(10, log)]), 'won');
      assert.deepEqual([log, loop.time()], [['cleaned up'], 15]);
    }),
  );

  test(
    'throws every error in order if all fail',
    virtual(async () => {
      const done = new Future();
      done.setException('c');
      for (const stagger of [undefined, 1]) {
        await assert.rejects(any([() => failAfter(5, 'a'), () => failAfter(1, 'b'), done], { stagger }), {
          name: 'AggregateError',
          errors: ['a', 'b', 'c'],
        });
      }
    }),
  );

  test(
    'staggers, and starts the next as soon as one fails',
    virtual(async (loop) => {
      const starts = [];
      const member = (work) => () => starts.push(loop.time()) && work();
      const works = [() => sleep(999), () => failAfter(3), () => sleep(5, 'won'), assert.fail].map(member);
      assert.equal(await any(works, { stagger: 10 }), 'won');
      await sleep(99);
      assert.deepEqual(starts, [0, 10, 13]);
    }),
  );

  test(
    'starts nothing more once cancelled',
    virtual(async () => {
      await assert.rejects(
        timeout(5, () => any([() => slowToStop(20), assert.fail], { stagger: 10 })),
        TimeoutError,
      );
    }),
  );

  test(
    'can end a loser whatever it awaits',
    virtual(async () => {
      assert.equal(await any([() => new Promise(() => {}), () => 'won'], { interruptible: true }), 'won');
    }),
  );

  test('takes one item only, under any schedule and cancellation', () =>
    explore(
      async () => {
        const [queues, got] = [[new Queue(), new Queue()], []];
        const taker = createTask(async () => got.push(await any(queues.map((queue) => () => queue.get()))), {
          name: 'taker',
        });
        await Promise.all([...queues.map((queue) => createTask(() => queue.put(1))), ending(taker)]);
        assert.equal(got.length + queues[0].qsize() + queues[1].qsize(), 2);
      },
      { runs: 100, cancel: 'taker' },
    ));

  test('refuses bad arguments', async () => {
    await assert.rejects(any([]), /at least one/);
    await assert.rejects(any([() => {}], { stagger: -1 }), /stagger of any got -1/);
  });
});

describe('group.start', () => {
  test(
    'gives the value of ready, while the task goes on in the group',
    virtual(async (loop) => {
      await taskGroup(async (group) => {
        assert.equal(
          await group.start((ready) =>
            sleep(5, 8080)
              .then(ready)
              .then(() => sleep(10)),
          ),
          8080,
        );
        assert.equal(loop.time(), 5);
      });
      assert.equal(loop.time(), 15);
    }),
  );

  test(
    'gives an early end to its caller alone, and a later failure to the group',
    virtual(async () => {
      const body = async (group) => {
        await assert.rejects(
          group.start(() => failAfter(1, new RangeError())),
          RangeError,
        );
        await assert.rejects(
          group.start(() => {}),
          /ended before it was ready/,
        );
        await group.start((ready) => ready() ?? ready());
      };
      await assert.rejects(
        taskGroup(body),
        ({ errors }) => errors.length === 1 && /called twice/.test(errors[0].message),
      );
    }),
  );

  for (const where of ['inside', 'around']) {
    test(
      `cancels its task once, by a timeout ${where} the group`,
      virtual(async () => {
        const log = [];
        const start = (group) => group.start(() => slowToStop(10, log));
        const outcome =
          where === 'inside'
            ? taskGroup((group) => timeout(5, () => start(group)).catch(() => {}))
            : timeout(5, () => taskGroup(start));
        await outcome.catch((error) => assert.ok(error instanceof TimeoutError));
        assert.deepEqual(log, ['cleaned up']);
      }),
    );
  }
});

test('errorsOf gives the leaves in order', () => {
  const [a, b, empty] = [new Error(), 'b', new AggregateError([])];
  const nested = new AggregateError([new AggregateError([a, b]), empty]);
  nested.errors.push(nested);
  assert.deepEqual([errorsOf(nested), errorsOf(a), errorsOf(undefined)], [[a, b, empty], [a], [undefined]]);
});

test('errorsOf opens an AggregateError from another realm', () => {
  assert.deepEqual(errorsOf(runInNewContext("new AggregateError(['a', 'b'])")), ['a', 'b']);
});
