import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createTask, StreamReader, sleep } from 'asyncio-ts';
import fc from 'fast-check';
import { virtual } from '../../support/virtual.js';

const utf16be = (text) => Buffer.from(text, 'utf16le').swap16();

async function linesOf(chunks, options, limit) {
  const reader = new StreamReader({ limit });
  createTask(async () => {
    for (const chunk of chunks) {
      reader.feedData(chunk);
      await sleep(0);
    }
    reader.feedEof();
  });
  const lines = [];
  for await (const line of reader.lines(options)) lines.push(line);
  return lines;
}

// In UTF-16, U+0A0A, U+0A00 and U+0100 hold the bytes of a line feed, alone or with a neighbour.
const TEXT = 'a€b\r\n\n😀\u0a0a\u0100\u0a00\u0100\rx\n\ufeff\ufffd\r\nlast';
const LINES = ['a€b', '', '😀\u0a0a\u0100\u0a00\u0100\rx', '\ufeff\ufffd', 'last'];
const SAMPLES = [
  ['UTF-8', Buffer.from(TEXT), undefined, LINES],
  ['UTF-8 with a mark', Buffer.from(`\ufeff${TEXT}`), undefined, LINES],
  ['UTF-16LE', Buffer.from(TEXT, 'utf16le'), 'utf-16le', LINES],
  ['UTF-16BE', utf16be(TEXT), 'utf-16be', LINES],
  ['UTF-16LE known by its mark', Buffer.from(`\ufeff${TEXT}`, 'utf16le'), undefined, LINES],
  ['UTF-16BE under the name utf-16', utf16be(`\ufeff${TEXT}`), 'utf-16', LINES],
  ['Windows-1252', Buffer.from('80e90d0a9394', 'hex'), 'windows-1252', ['€é', '“”']],
  ['Shift JIS', Buffer.from('93fa967b0d0a8cea0a', 'hex'), 'shift_jis', ['日本', '語']],
  ['ISO-2022-JP', Buffer.from('1b2442467c1b28420a610a', 'hex'), 'iso-2022-jp', ['日', 'a']],
  ['GB18030', Buffer.from('d6d00a9439fc36', 'hex'), 'gb18030', ['中', '😀']],
  ['no bytes', Buffer.alloc(0), undefined, []],
  ['a mark alone', Buffer.from('\ufeff'), undefined, []],
  ['one line end', Buffer.from('\r\n'), undefined, ['']],
];

for (const [name, bytes, encoding, expected] of SAMPLES) {
  test(
    `lines() gives the same text for every split of ${name}`,
    virtual(async () => {
      for (let at = 0; at <= bytes.length; at++) {
        assert.deepEqual(
          await linesOf([bytes.subarray(0, at), bytes.subarray(at)], { encoding }),
          expected,
          `at ${at}`,
        );
      }
      assert.deepEqual(
        await linesOf(
          [...bytes].map((byte) => Uint8Array.of(byte)),
          { encoding },
        ),
        expected,
      );
    }),
  );
}

test(
  'random bytes in random chunks give the lines that decoding them whole gives',
  virtual(async () => {
    const byte = fc.constantFrom(0x0a, 0x0a, 0x0d, 0x61, 0x61, 0x61, 0xc3, 0xa9, 0xe2, 0x82, 0xac, 0xf0, 0x9f);
    const chunkings = fc.array(fc.array(byte, { maxLength: 60, size: 'max' }).map((bytes) => Buffer.from(bytes)));
    for (const chunks of fc.sample(chunkings, { seed: 5, numRuns: 1000 })) {
      const expected = new TextDecoder().decode(Buffer.concat(chunks)).split(/\r?\n/);
      if (expected.at(-1) === '') expected.pop();
      assert.deepEqual(await linesOf(chunks, { fatal: false }), expected);
    }
  }),
);

test(
  'other reads go on from the end of any line, and lines() from the end of theirs',
  virtual(async () => {
    for (const word of ['plain', 'naïve']) {
      const reader = new StreamReader();
      for (let record = 0; record < 50; record++) reader.feedData(`${`${word}\r\n`.repeat(record)}\n\n\n\n`);
      for (let record = 0; record < 50; record++) {
        let count = 0;
        for await (const line of reader.lines()) {
          if (line === '') break;
          assert.equal(line, word);
          count++;
        }
        assert.equal(count, record);
        assert.equal(`${await reader.readexactly(3)}`, '\n\n\n');
      }
    }
  }),
);

test(
  'a first line that is shorter than a byte-order mark is not held back',
  virtual(async () => {
    const reader = new StreamReader();
    reader.feedData('\n');
    assert.deepEqual(await reader.lines().next(), { done: false, value: '' });
  }),
);

test(
  'a line that is not valid is named with the remedy, after the lines before it, and can still be read',
  virtual(async () => {
    const reader = new StreamReader();
    reader.feedData(Buffer.from(`${'fine\n'.repeat(20)}caf\xe9\nmore\n`, 'latin1'));
    let count = 0;
    await assert.rejects(
      async () => {
        for await (const _ of reader.lines()) count++;
      },
      { name: 'TypeError', message: /Line 21 is not valid utf-8.*encoding/ },
    );
    assert.equal(count, 20);
    assert.equal((await reader.lines({ encoding: 'latin1' }).next()).value, 'café');
  }),
);

test(
  'an endless line meets the limit in every encoding, and so does a long one among short ones',
  virtual(async () => {
    const overrun = { name: 'LimitOverrunError' };
    for (const encoding of ['utf-8', 'utf-16le', 'latin1']) {
      await assert.rejects(linesOf(Array(9).fill('xxx'), { encoding }, 16), overrun);
    }
    await assert.rejects(linesOf([`${'a\n'.repeat(100)}${'x'.repeat(17)}\nb\n`], {}, 16), overrun);
    assert.deepEqual(await linesOf([`${'x'.repeat(16)}\n`], {}, 16), ['x'.repeat(16)]);
  }),
);

test(
  'with splitOnCR a lone CR ends a line, in every encoding and wherever the chunks are cut',
  virtual(async () => {
    const text = '10%\r\u0d0d\u0d00\r\r\ndone\r\n\n\rend\r';
    const expected = ['10%', '\u0d0d\u0d00', '', 'done', '', '', 'end'];
    const encoded = { 'utf-8': Buffer.from(text), 'utf-16le': Buffer.from(text, 'utf16le'), 'utf-16be': utf16be(text) };
    for (const [encoding, bytes] of Object.entries(encoded)) {
      for (let cut = 0; cut < bytes.length; cut++) {
        const chunks = [bytes.subarray(0, cut), bytes.subarray(cut)];
        assert.deepEqual(await linesOf(chunks, { encoding, splitOnCR: true }), expected);
      }
    }
  }),
);

test(
  'with splitOnCR a line comes as soon as its CR, and takes with it an LF that has arrived',
  virtual(async () => {
    const reader = new StreamReader();
    const lines = reader.lines({ splitOnCR: true });
    reader.feedData('10%\r');
    assert.equal((await lines.next()).value, '10%');
    reader.feedData('head\r\nbody');
    assert.equal((await lines.next()).value, 'head');
    assert.equal(`${await reader.read(10)}`, 'body');
  }),
);

test(
  'lineBatches gives the lines that lines does, in as few arrays as there were chunks',
  virtual(async () => {
    for (const [name, bytes, encoding, expected] of SAMPLES) {
      for (let cut = 0; cut < bytes.length; cut++) {
        const reader = new StreamReader();
        const reading = createTask(async () => {
          const batches = [];
          for await (const batch of reader.lineBatches({ encoding })) batches.push(batch);
          return batches;
        });
        reader.feedData(bytes.subarray(0, cut));
        await sleep(1);
        reader.feedData(bytes.subarray(cut));
        reader.feedEof();
        const batches = await reading;
        assert.deepEqual(batches.flat(), expected, name);
        assert.ok(batches.length <= 2 && batches.every((batch) => batch.length > 0));
      }
    }
  }),
);

test(
  'lineBatches gives the lines before one that is refused, then throws, and leaves that one to be read',
  virtual(async () => {
    for (const [bad, error] of [
      ['\xff', { name: 'TypeError', message: /Line 4 is not valid/ }],
      ['x'.repeat(21), { name: 'LimitOverrunError' }],
    ]) {
      const reader = new StreamReader({ limit: 20 });
      reader.feedData(Buffer.from(`one\r\ntwo\n\n${bad}\nlast\n`, 'latin1'));
      const batches = reader.lineBatches();
      assert.deepEqual((await batches.next()).value, ['one', 'two', '']);
      await assert.rejects(batches.next(), error);
      assert.equal((await reader.read(100)).toString('latin1'), `${bad}\nlast\n`);
    }
  }),
);
