import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createTask, currentTask, sleep, TimeoutError, taskGroup, timeout } from 'asyncio-ts';
import { ending, failAfter, slowToStop } from '../../support/outcomes.js';
import { virtual } from '../../support/virtual.js';

test(
  "a group waits for its tasks and theirs, and gives the body's result",
  virtual(async (loop) => {
    const result = await taskGroup((group) => {
      group.createTask(() => sleep(5).then(() => void group.createTask(() => sleep(5))));
      return 'result';
    });
    assert.deepEqual([result, loop.time()], ['result', 10]);
  }),
);

test(
  'the first failure cancels the body and the siblings, and every error is kept',
  virtual(async () => {
    const log = [];
    const body = async (group) => {
      group.createTask(() => sleep(1).then(() => Promise.reject(undefined)));
      group.createTask(() => slowToStop(5, log).finally(() => Promise.reject('late')));
      await sleep(1000);
    };
    await assert.rejects(taskGroup(body), { name: 'AggregateError', errors: [undefined, 'late'] });
    assert.deepEqual([log, currentTask().cancelling()], [['cleaned up'], 0]);
  }),
);

test(
  'when children of two nested groups fail together, catching the inner error does not save the outer body',
  virtual(async () => {
    let survived = false;
    const body = async (outer) => {
      outer.createTask(() => failAfter(1));
      await assert.rejects(
        taskGroup((inner) => inner.createTask(() => failAfter(1)) && sleep(9)),
        AggregateError,
      );
      await sleep(9);
      survived = true;
    };
    await assert.rejects(taskGroup(body), AggregateError);
    assert.equal(survived, false);
  }),
);

test(
  'group.cancel ends the group quietly, from its body, a child or outside',
  virtual(async (loop) => {
    for (const how of [
      (group) => group.cancel(),
      (group) => group.createTask(() => group.cancel()),
      (group) => loop.callSoon(() => group.cancel()),
    ]) {
      let child;
      const result = await taskGroup(async (group) => {
        child = group.createTask(() => sleep(9));
        how(group);
        return await sleep(9, 'cut short');
      });
      assert.deepEqual([result, child.cancelled(), await sleep(0, loop.time())], [undefined, true, 0]);
    }
  }),
);

test(
  'a body that cancels its group and returns keeps its result',
  virtual(async () => {
    assert.equal(await taskGroup((group) => group.createTask(() => sleep(9)) && (group.cancel() ?? 'kept')), 'kept');
    assert.equal(await taskGroup((group) => group.cancel() ?? 'alone'), 'alone');
    await sleep(1);
  }),
);

test(
  "a timeout that passes during a cancelled group's clean-up throws after it",
  virtual(async (loop) => {
    const log = [];
    const body = async (group) => {
      group.createTask(() => slowToStop(20, log));
      await sleep(1);
      group.cancel();
    };
    await assert.rejects(
      timeout(5, () => taskGroup(body)),
      TimeoutError,
    );
    assert.deepEqual([log, loop.time()], [['cleaned up'], 21]);
  }),
);

test(
  'cancelling twice neither abandons the children nor interrupts their clean-up',
  virtual(async () => {
    const log = [];
    const task = createTask(() => taskGroup((group) => void group.createTask(() => slowToStop(20, log))));
    for (const _ of [1, 2]) await sleep(1).then(() => task.cancel());
    assert.deepEqual([await ending(task), log], ['cancelled', ['cleaned up']]);
  }),
);
