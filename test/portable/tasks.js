import {
  any,
  CancelledError,
  cancelOn,
  createTask,
  currentTask,
  deadline,
  formatTaskTree,
  gather,
  getRunningLoop,
  map,
  race,
  remainingTime,
  retry,
  run,
  shield,
  sleep,
  TimeoutError,
  taskGroup,
  timeout,
  uncancellable,
} from 'asyncio-ts';
import { explore, VirtualClock } from 'asyncio-ts/testing';
import { equal, failure, foreign, test, until } from './harness.js';

test('tasks take turns in the order in which they were made', async () => {
  const log = [];
  const work = (name) => async () => {
    for (const step of [1, 2]) {
      log.push(name + step);
      await sleep(0);
    }
  };
  await gather([work('a'), work('b')]);
  equal(log, ['a1', 'b1', 'a2', 'b2']);
});

test('a task knows itself after a foreign promise, and its creator stays outside it', async () => {
  const task = createTask(
    async () => {
      await foreign(1);
      return currentTask().getName();
    },
    { name: 'mine' },
  );
  equal([await task, currentTask()], ['mine', null]);
});

test('a cancelled task runs its clean-up', async () => {
  const log = [];
  const task = createTask(async () => {
    try {
      await sleep(60_000);
    } finally {
      await sleep(1);
      log.push('cleaned');
    }
  });
  await sleep(1);
  task.cancel();
  equal([(await failure(task)) instanceof CancelledError, log], [true, ['cleaned']]);
});

test('a timeout reaches a wait that follows a foreign promise', async () => {
  const error = await failure(
    timeout(5, async () => {
      await foreign(1);
      await sleep(60_000);
    }),
  );
  equal(error instanceof TimeoutError, true);
});

test('a timeout ends a loop that never waits for anything real', async () => {
  const error = await failure(
    timeout(5, async () => {
      for (;;) await sleep(0);
    }),
  );
  equal(error.name, 'TimeoutError');
});

test('a deadline ends on time whatever its function awaits, and aborts its signal', async () => {
  let given;
  const error = await failure(
    deadline(5, (signal) => {
      given = signal;
      return new Promise(() => {});
    }),
  );
  equal([error.name, given.aborted], ['TimeoutError', true]);
});

test('two callers do not see the deadlines of each other', async () => {
  const left = async () => {
    await foreign(2);
    return remainingTime() < Infinity;
  };
  equal(await Promise.all([deadline(60_000, left), left()]), [true, false]);
});

test('a cancellation that nobody awaits is no unhandled rejection', async () => {
  let stopped = false;
  const forgotten = async () => {
    try {
      await sleep(60_000);
    } finally {
      stopped = true;
    }
  };
  await failure(
    timeout(5, async () => {
      forgotten();
      await sleep(60_000);
    }),
  );
  await foreign(20);
  equal(stopped, true);
});

test('a failure in a group cancels the other tasks', async () => {
  let sibling;
  const error = await failure(
    taskGroup(async (group) => {
      sibling = group.createTask(() => sleep(60_000));
      group.createTask(() => Promise.reject(new Error('broken')));
    }),
  );
  equal([error.errors.map(({ message }) => message), sibling.cancelled()], [['broken'], true]);
});

test('race, any and map', async () => {
  equal(await race([() => sleep(60_000, 'slow'), () => sleep(1, 'quick')]), 'quick');
  equal(await any([() => Promise.reject(new Error('no')), () => sleep(1, 'yes')]), 'yes');
  const doubled = [];
  for await (const result of map([3, 1, 2], (n) => sleep(n, 2 * n), { concurrency: 2 })) doubled.push(result);
  equal(doubled, [6, 2, 4]);
});

test('shield and uncancellable let work finish', async () => {
  const task = createTask(() => sleep(20, 'done'));
  await failure(timeout(1, () => shield(task)));
  let finished = false;
  await failure(
    timeout(1, async () => {
      finished = await uncancellable(() => sleep(10, true));
      await sleep(60_000);
    }),
  );
  equal([await task, finished], ['done', true]);
});

test('an AbortSignal cancels', async () => {
  const controller = new AbortController();
  setTimeout(() => controller.abort('enough'), 1);
  equal(await failure(cancelOn(controller.signal, () => sleep(60_000))), 'enough');
});

test('run cancels what main leaves behind, and the task tree shows it until then', async () => {
  let left;
  const tree = await run(async () => {
    left = createTask(() => sleep(60_000), { name: 'left' });
    await sleep(0);
    return formatTaskTree();
  });
  equal([tree.includes('left'), left.cancelled()], [true, true]);
});

test('an error that nobody retrieves goes to the exception handler', async () => {
  const reports = [];
  await run(async () => {
    getRunningLoop().setExceptionHandler((_, { exception }) => reports.push(exception.message));
    createTask(() => Promise.reject(new Error('lost')));
    await sleep(1);
  });
  await until(() => reports.length > 0);
  equal(reports, ['lost']);
});

test('a virtual clock runs an hour of retries at once', async () => {
  const clock = new VirtualClock();
  let attempts = 0;
  const flaky = async () => {
    await sleep(1_200_000);
    if (++attempts < 3) throw new Error('not yet');
  };
  await run(() => retry(flaky, { attempts: 3 }), { clock });
  equal([attempts, clock.now() >= 3_600_000], [3, true]);
});

test('a virtual clock can drive Date and setTimeout', async () => {
  const main = async () => {
    await foreign(3_600_000);
    return Date.now();
  };
  equal(await run(main, { clock: new VirtualClock({ globals: true, epoch: 0 }) }), 3_600_000);
});

test('explore finds a lost update', async () => {
  const error = await failure(
    explore(async () => {
      let count = 0;
      const add = async () => {
        const seen = count;
        await sleep(0);
        count = seen + 1;
      };
      await gather([add, add]);
      equal(count, 2);
    }),
  );
  equal(error.name, 'ExplorationError');
});
