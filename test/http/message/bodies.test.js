// Decompression, limits and charsets, which are the same for a client's response and a server's request.
import assert from 'node:assert/strict';
import http from 'node:http';
import { test } from 'node:test';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { Future, sleep } from 'asyncio-ts';
import { request, serve } from 'asyncio-ts/http';
import fc from 'fast-check';
import { ifSlow } from '../../support/long.js';
import { alsoSimulated } from '../../support/networks.js';
import { runProgram } from '../../support/program.js';
import { check, LOCAL, mirror, nodeServer, rawServer, settled, until } from '../support.js';

alsoSimulated();

const TEXT = 'Grüße, 5 € — naïve\n';
const ENCODERS = [
  ['gzip', gzipSync],
  ['X-GZIP', gzipSync],
  ['deflate', deflateSync],
  ['deflate', deflateRawSync],
  ['br', brotliCompressSync],
  ['identity', Buffer.from],
  ['deflate, br', (data) => brotliCompressSync(deflateRawSync(data))],
];

/** Sends `bytes` in HTTP chunks of `size`. */
function send(outgoing, bytes, size = bytes.length) {
  for (let at = 0; at < bytes.length; at += size) outgoing.write(bytes.subarray(at, at + size));
  outgoing.end();
}

/** Each side gives a function that delivers a body, and gives what `read` makes of the message that has it. */
const sides = {
  async response(t, options) {
    let reply;
    const { url } = await nodeServer(t, (_, response) => reply(response));
    return async (headers, bytes, read, size) => {
      reply = (response) => send(response.writeHead(200, headers), bytes, size);
      return read(await request(url, options));
    };
  },
  async request(_, options) {
    let handle;
    const { port } = await serve((incoming) => handle(incoming), { ...LOCAL, ...options });
    return (headers, bytes, read, size) => {
      const outcome = new Future();
      handle = (incoming) =>
        read(incoming).then(
          (value) => outcome.setResult(value),
          (error) => outcome.setException(error),
        );
      const outgoing = http.request({ ...LOCAL, port, method: 'POST', headers }, (response) => response.resume());
      send(
        outgoing.on('error', () => {}),
        bytes,
        size,
      );
      return outcome.catch((error) => Promise.reject(error));
    };
  },
};

const text = (message) => message.text();

for (const [side, open] of Object.entries(sides)) {
  const each = (title, body, options) => check(`${side}: ${title}`, async (t) => body(await open(t, options)));
  /** A server throws the status that the fault deserves. A client must not, or a proxy would blame its own caller. */
  const fault = (status, name, message) => (error) => {
    assert.deepEqual([error.name, error.status], side === 'request' ? ['HttpError', status] : [name, undefined]);
    assert.match(error.message, message);
    return true;
  };

  each('any data in any coding comes out the same, however it is split', async (deliver) => {
    const samples = fc.tuple(fc.uint8Array({ maxLength: 300, size: 'max' }), fc.integer({ min: 1, max: 40 }));
    for (const [coding, encode] of ENCODERS) {
      for (const [data, size] of fc.sample(samples, { seed: 7, numRuns: 8 })) {
        const read = (message) => message.bytes();
        assert.deepEqual(await deliver({ 'content-encoding': coding }, encode(data), read, size), Buffer.from(data));
      }
      assert.equal(await deliver({ 'content-encoding': coding }, Buffer.alloc(0), text), '');
    }
  });

  each('compressed data that is corrupt or stops early is an error', async (deliver) => {
    for (const [coding, encode] of ENCODERS.filter(([coding]) => coding !== 'identity')) {
      for (const bytes of [encode(TEXT.repeat(9)).subarray(0, -3), Buffer.alloc(20, 0xff)]) {
        await assert.rejects(deliver({ 'content-encoding': coding }, bytes, text), fault(400, 'Error', /not valid/));
      }
    }
  });

  each(
    'maxBodySize is exact, and counts after decompression',
    async (deliver) => {
      const tooLarge = fault(413, 'LimitOverrunError', /1000 bytes.*maxBodySize/);
      assert.equal((await deliver({}, Buffer.alloc(1000), text)).length, 1000);
      for (const method of ['bytes', 'text', 'json']) {
        const twice = (message) => message[method]().catch(() => message[method]());
        await assert.rejects(deliver({}, Buffer.alloc(1001), twice), tooLarge);
        await assert.rejects(deliver({ 'content-encoding': 'gzip' }, gzipSync(Buffer.alloc(5e5)), twice), tooLarge);
      }
    },
    { maxBodySize: 1000 },
  );

  each('the default limit is 64 MiB, and data that is not read is not decompressed', async (deliver) => {
    const gibibyte = Buffer.concat(Array(1024).fill(gzipSync(Buffer.alloc(1 << 20))));
    const read = async (message) => {
      await message.body.readexactly(1);
      await settled(() => process.memoryUsage().arrayBuffers >> 20);
      assert.ok((await message.body.read(1 << 30)).length < 1 << 20);
      return message.bytes();
    };
    await assert.rejects(deliver({ 'content-encoding': 'gzip' }, gibibyte, read), /67108864 bytes/);
  });

  each('text follows the byte-order mark, then the option, then the charset', async (deliver) => {
    const utf16 = (string) => Buffer.from(string, 'utf16le');
    const western = Buffer.from('Gr\xfc\xdfe, 5 \x80 \x97 na\xefve\n', 'latin1');
    for (const [type, bytes, options] of [
      ['text/plain', Buffer.from(TEXT)],
      ['text/plain; charset=', Buffer.from(TEXT)],
      ['text/plain;charset=ISO-8859-1', western],
      ['text/html; note="charset=utf-8;"; Charset="windows-1252"', western],
      ['; charset=cp1252', western],
      ['text/plain; charset=utf-16le', utf16(TEXT)],
      ['text/plain; charset=utf-8', western, { encoding: 'windows-1252' }],
      ['text/plain; charset=latin1', Buffer.from(`\ufeff${TEXT}`)],
      ['text/plain; charset=utf-8', utf16(`\ufeff${TEXT}`)],
      ['text/plain; charset=utf-16', utf16(`\ufeff${TEXT}`).swap16(), { encoding: 'utf-8' }],
    ]) {
      assert.equal(await deliver({ 'content-type': type }, bytes, (message) => message.text(options), 1), TEXT, type);
    }
    const japanese = { 'content-type': 'text/plain; charset=Shift_JIS' };
    assert.equal(await deliver(japanese, Buffer.from('93fa967b', 'hex'), text), '日本');
    assert.deepEqual(await deliver({}, utf16('\ufeff{"a":"é"}'), (message) => message.json()), { a: 'é' });
  });

  each('text that cannot be decoded or parsed is an error, and can be read another way', async (deliver) => {
    const bytes = Buffer.from('caf\xe9', 'latin1');
    await deliver({}, bytes, async (message) => {
      await assert.rejects(message.text(), fault(400, 'TypeError', /not valid utf-8.*charset/));
      await assert.rejects(message.text({ encoding: 'none' }), RangeError);
      await assert.rejects(message.text('latin1'), /options object/);
      assert.equal(await message.text({ fatal: false }), 'caf\ufffd');
    });
    const unknown = { 'content-type': 'text/plain; charset=none' };
    await assert.rejects(deliver(unknown, bytes, text), fault(415, 'RangeError', /'none' is unknown/));
    const json = (message) => message.json();
    await assert.rejects(deliver({}, Buffer.from('{a'), json), fault(400, 'SyntaxError', /not JSON/));
  });

  each('a second read at the same time is refused, and does not disturb the first', async (deliver) => {
    const both = (message) => Promise.all([message.text(), message.text().catch((error) => error.name)]);
    assert.deepEqual(await deliver({}, Buffer.from(TEXT), both), [TEXT, 'InvalidStateError']);
  });
}

check('a response in an unknown coding comes as it is, and a request in one is answered with 415', async (t) => {
  const headers = { 'content-encoding': 'other' };
  assert.equal(await (await sides.response(t))(headers, Buffer.from('as is'), text), 'as is');
  await assert.rejects((await sides.request(t))(headers, Buffer.from('a'), text), { status: 415 });
});

check('compression is asked for, unless a range is or decompress is off', async (t) => {
  const { url } = await nodeServer(t, mirror);
  const asked = async (options) => (await (await request(url, options)).json()).headers['accept-encoding'];
  assert.equal(await asked(), 'gzip, deflate, br');
  assert.equal(await asked({ headers: { Range: 'bytes=1-' } }), 'identity');
  assert.equal(await asked({ decompress: false }), undefined);
  const deliver = await sides.response(t, { decompress: false });
  const bytes = gzipSync(TEXT);
  assert.deepEqual(await deliver({ 'content-encoding': 'gzip' }, bytes, (message) => message.bytes()), bytes);
});

check('a response beyond maxBodySize loses its connection', async (t) => {
  const peer = await nodeServer(t, (_, response) => response.write('endless'));
  await assert.rejects((await request(peer.url, { maxBodySize: 3 })).text(), /maxBodySize/);
  await until(() => peer.sockets.size === 0);
});

check('a body in large and small chunks keeps its order, also when part of it was read before', async (t) => {
  const sizes = fc.array(fc.constantFrom(1, 100, 4095, 4096, 70_000), { minLength: 1, maxLength: 12 });
  let parts;
  const { url } = await nodeServer(t, (_, response) => {
    for (const part of parts) response.write(part);
    response.end();
  });
  for (const [lengths, delay] of fc.sample(fc.tuple(sizes, fc.nat(3)), { seed: 7, numRuns: 40 })) {
    parts = lengths.map((length, index) => Buffer.alloc(length, index));
    const response = await request(url);
    const first = await response.body.read(delay);
    await sleep(delay);
    assert.ok(Buffer.concat([first, await response.bytes()]).equals(Buffer.concat(parts)), `${lengths}`);
  }
});

ifSlow(test)('a body that comes in chunks of one byte takes little more memory than its size', async (t) => {
  const chunks = '1\r\na\r\n'.repeat(500_000);
  const { url } = await rawServer(t, (socket) =>
    socket.end(`HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n${chunks}0\r\n\r\n`),
  );
  const source = `
    import { request } from 'asyncio-ts/http';
    console.log(String((await (await request('${url}')).bytes()).length));`;
  const { stdout, stderr } = await runProgram(source, { flags: ['--max-old-space-size=40'] });
  assert.equal(stdout, '500000\n', stderr);
});
