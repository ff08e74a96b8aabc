import assert from 'node:assert/strict';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { createTask, formatTaskTree, run, StreamReader, sleep, timeout } from 'asyncio-ts';
import { VirtualClock } from 'asyncio-ts/testing';
import { real, virtual } from '../../support/virtual.js';

const READS = {
  'read()': (reader) => reader.read(),
  'read(n)': (reader) => reader.read(100),
  readline: (reader) => reader.readline(),
  readexactly: (reader) => reader.readexactly(4),
  readuntil: (reader) => reader.readuntil(['\n', ';']),
  'lines()': (reader) => reader.lines().next(),
  'for await': (reader) => reader[Symbol.asyncIterator]().next(),
};

for (const [name, read] of Object.entries(READS)) {
  test(
    `${name} consumes nothing if it is cancelled before it starts, while it waits, or just after it is woken`,
    virtual(async () => {
      for (const moment of ['before', 'waiting', 'woken']) {
        const reader = new StreamReader();
        let open;
        const gate = new Promise((resolve) => (open = resolve));
        const task = createTask(async () => {
          if (moment === 'before') await gate;
          return read(reader);
        });
        await sleep(0);
        if (name !== 'read(n)') reader.feedData('ab');
        await sleep(0);
        if (moment !== 'woken') task.cancel();
        reader.feedData(name === 'read(n)' ? 'abc\n' : 'c\n');
        reader.feedEof();
        if (moment === 'woken') task.cancel();
        open();
        await assert.rejects(task, { name: 'CancelledError' });
        assert.equal(`${await reader.read()}`, 'abc\n', moment);
      }
    }),
  );

  test(
    `${name} is an error while another read waits, and that one is unharmed`,
    virtual(async () => {
      const reader = new StreamReader();
      const first = createTask(() => reader.readexactly(10));
      await sleep(0);
      await assert.rejects(read(reader), { name: 'InvalidStateError', message: /while readexactly is waiting/ });
      reader.feedData('0123456789');
      assert.equal(`${await first}`, '0123456789');
    }),
  );

  test(
    `${name} throws the reader's error, and does not take it for the end`,
    virtual(async () => {
      const reader = new StreamReader();
      const error = new Error('reset');
      const waiting = createTask(() => read(reader));
      await sleep(0);
      reader.setException(error);
      reader.feedEof();
      await assert.rejects(waiting, error);
      await assert.rejects(read(reader), error);
      assert.equal(reader.exception(), error);
    }),
  );
}

test(
  'a read does not overtake one that is about to resume',
  virtual(async () => {
    const reader = new StreamReader();
    const first = createTask(() => reader.readline());
    await sleep(0);
    reader.feedData('one\ntwo\n');
    assert.equal(`${await reader.readline()}`, 'two\n');
    assert.equal(`${await first}`, 'one\n');
  }),
);

test(
  'a line over the limit names the limit and the option, and after readuntil the bytes are still there',
  virtual(async () => {
    const reader = new StreamReader({ limit: 4 });
    reader.feedData('too long\nok\n');
    const overrun = { name: 'LimitOverrunError', message: /limit of 4 bytes.*limit option/, consumed: 8 };
    await assert.rejects(reader.readuntil(), overrun);
    await assert.rejects(reader.lines().next(), overrun);
    await assert.rejects(reader.readline(), overrun);
    assert.equal(`${await reader.readline()}`, 'ok\n');
  }),
);

test(
  'for await gives lines as bytes, and the last needs no end',
  virtual(async () => {
    const reader = new StreamReader();
    reader.feedData('a\r\n\nb');
    reader.feedEof();
    const lines = [];
    for await (const line of reader) lines.push(line);
    assert.deepEqual(
      lines,
      ['a\r\n', '\n', 'b'].map((line) => Buffer.from(line)),
    );
    assert.ok(reader.atEof());
  }),
);

test(
  'neither a buffer that was fed nor a result changes afterwards',
  virtual(async () => {
    const reader = new StreamReader();
    const scratch = new Uint8Array(3);
    const results = [];
    for (let value = 0; value < 200; value++) {
      reader.feedData(scratch.fill(value));
      results.push(await reader.readexactly(2));
    }
    const expected = Array.from({ length: 400 }, (_, index) => Math.floor(index / 3));
    assert.deepEqual([...Buffer.concat(results)], expected);
  }),
);

test(
  'reads that never have to wait still let timers run, and can be timed out',
  real(async () => {
    const reader = new StreamReader();
    const spin = async () => {
      for (;;) {
        reader.feedData('x\n');
        await reader.readline();
      }
    };
    await assert.rejects(timeout(5, spin), { name: 'TimeoutError' });
  }),
);

test(
  'a waiting read shows in the task tree, and a reader prints its state',
  virtual(async () => {
    const reader = new StreamReader();
    reader.feedData('abc');
    createTask(() => reader.readline());
    await sleep(0);
    assert.match(formatTaskTree(), /StreamReader\.readline/);
    assert.equal(inspect(reader), 'StreamReader <3 bytes buffered>');
  }),
);

test('a read of a reader that nothing feeds is a deadlock', async () => {
  const stuck = run(() => new StreamReader().read(), { clock: new VirtualClock() });
  await assert.rejects(stuck, { name: 'DeadlockError' });
});

test(
  'bad input is refused and consumes nothing',
  virtual(async () => {
    assert.throws(() => new StreamReader({ limit: 0 }), RangeError);
    assert.throws(() => new StreamReader(1024), /options object/);
    const reader = new StreamReader();
    reader.feedData('abc');
    await assert.rejects(reader.read(1.5), RangeError);
    await assert.rejects(reader.read('2'), TypeError);
    await assert.rejects(reader.readexactly(-1), RangeError);
    for (const separator of ['', [], ['a', '']]) await assert.rejects(reader.readuntil(separator), RangeError);
    await assert.rejects(reader.readuntil(10), TypeError);
    assert.throws(() => reader.feedData(7), TypeError);
    assert.throws(() => reader.lines({ encoding: 'klingon' }), { name: 'RangeError', message: /klingon/ });
    reader.feedEof();
    assert.throws(() => reader.feedData('d'), { name: 'InvalidStateError' });
    assert.equal(`${await reader.read()}`, 'abc');
  }),
);
