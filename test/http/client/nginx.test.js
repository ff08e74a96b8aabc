// `request` against a server that shares no code with Node.
import assert from 'node:assert/strict';
import { after, before, describe } from 'node:test';
import { gunzipSync, gzipSync } from 'node:zlib';
import { TimeoutError, timeout } from 'asyncio-ts';
import { RedirectError, request } from 'asyncio-ts/http';
import { certificates } from '../../support/certificates.js';
import { needs } from '../../support/needs.js';
import { check } from '../support.js';
import { startNginx } from './nginx.js';

const TEXT = Array.from({ length: 30_000 }, (_, index) => `Zeile ${index}: Grüße, 5 €\n`).join('');
const FILES = { text: TEXT, 'packed.gz': gzipSync(TEXT), koi8: Buffer.from('d0d2c9d7c5d4', 'hex') };
const DIRECTIVES = `
  gzip on;
  gzip_types text/plain;
  location = /packed { gzip_static on; }
  location = /koi8 { charset koi8-r; }
  location = /unframed { chunked_transfer_encoding off; try_files /text =404; }
  location = /slow { gzip off; limit_rate 2k; try_files /text =404; }
  location = /connection { return 200 $connection; }
  location = /brief { keepalive_requests 3; return 200 $connection; }
  location = /who { return 200 "$scheme $request_method $remote_user"; }
  location = /moved { return 301 /found; }
  location = /found { absolute_redirect off; return 302 /who; }
  location = /kept { return 307 /who; }
  location = /upgrade { return 308 $secure/text; }
  location = /away { return 302 $secure/who; }
  location = /loop { return 302 /loop; }
  location = /silent { return 444; }
  location /uploads/ { dav_methods PUT; create_full_put_path on; client_max_body_size 2m; }`;

describe('request against nginx', { ...needs('nginx'), ...needs('openssl') }, () => {
  let nginx;
  before(async () => (nginx = await startNginx(FILES, DIRECTIVES)));
  after(() => nginx?.stop());

  const ask = (url, options) => request(url, { tls: { ca: certificates().ca }, ...options });
  const textOf = async (url, options) => (await ask(url, options)).text();

  for (const kind of ['plain', 'secure']) {
    const each = (title, body) => check(`${kind}: ${title}`, () => body(nginx[kind]));

    each('a body comes whole, be it gzipped or not, and chunked, sized or ended by closing', async (origin) => {
      for (const [path, decompress, expected] of [
        ['/text', true, ['gzip', 'chunked', false]],
        ['/text', false, [undefined, undefined, true]],
        ['/packed', true, ['gzip', undefined, true]],
        ['/unframed', true, ['gzip', undefined, false]],
      ]) {
        const response = await ask(origin + path, { decompress });
        const { 'content-encoding': coding, 'transfer-encoding': framing, 'content-length': size } = response.headers;
        assert.deepEqual([coding, framing, size !== undefined], expected, path);
        assert.equal(await response.text(), TEXT, path);
      }
    });

    each('HEAD, 304, ranges, charsets and undecoded bodies are as nginx sent them', async (origin) => {
      const url = `${origin}/text`;
      const head = await ask(url, { method: 'HEAD' });
      assert.deepEqual([head.headers['content-encoding'], await head.text()], ['gzip', '']);
      const unchanged = await ask(url, { headers: { 'if-none-match': head.headers.etag } });
      assert.deepEqual([unchanged.status, await unchanged.text()], [304, '']);
      assert.equal(await textOf(url, { headers: { range: 'bytes=0-6' } }), 'Zeile 0');
      assert.equal(await textOf(`${origin}/koi8`), 'привет');
      const packed = await ask(url, { decompress: false, headers: { 'accept-encoding': 'gzip' } });
      assert.equal(String(gunzipSync(await packed.bytes())), TEXT);
    });

    each('a connection is reused until nginx retires it', async (origin) => {
      const connections = async (path) => {
        const seen = new Set();
        for (let count = 0; count < 30; count++) seen.add(await textOf(origin + path));
        return seen.size;
      };
      assert.ok((await connections('/brief')) >= 10);
      // Now and then a response comes before Node has seen the end of its TLS write, which costs the connection.
      assert.ok((await connections('/connection')) <= (kind === 'plain' ? 1 : 5));
    });

    each('uploads arrive whole, and one that is too large gets its 413', async (origin) => {
      const url = `${origin}/uploads/${kind}`;
      async function* pieces(times) {
        while (times-- > 0) yield TEXT;
      }
      assert.equal((await ask(url, { method: 'PUT', body: TEXT })).status, 201);
      assert.equal(await textOf(url), TEXT);
      assert.equal((await ask(url, { method: 'PUT', body: pieces(2) })).status, 204);
      assert.equal(await textOf(url), TEXT + TEXT);
      assert.equal((await ask(url, { method: 'PUT', body: pieces(50) })).status, 413);
      assert.equal((await ask(url, { method: 'PUT', body: TEXT.repeat(9) })).status, 413);
    });

    each('a slow body, a large one and a silent close are errors, and the next request works', async (origin) => {
      await assert.rejects(
        timeout(100, () => textOf(`${origin}/slow`)),
        TimeoutError,
      );
      await assert.rejects(textOf(`${origin}/packed`, { maxBodySize: FILES['packed.gz'].length }), /maxBodySize/);
      await assert.rejects(ask(`${origin}/silent`), { code: 'ECONNRESET' });
      assert.equal(await textOf(`${origin}/text`), TEXT);
    });
  }

  check('redirects are followed into TLS, and credentials stay with their origin', async () => {
    const upgraded = await ask(`${nginx.plain}/upgrade`);
    assert.deepEqual([upgraded.url, await upgraded.text()], [`${nginx.secure}/text`, TEXT]);
    const origin = nginx.plain.replace('//', '//ada:secret@');
    assert.equal(await textOf(`${origin}/moved`, { body: 'form' }), 'http GET ada');
    assert.equal(await textOf(`${origin}/kept`, { body: 'form' }), 'http POST ada');
    assert.equal(await textOf(`${origin}/away`), 'https GET ');
    await assert.rejects(ask(`${origin}/loop`), RedirectError);
  });

  check('a certificate from an unknown authority is refused, also after a redirect', async () => {
    for (const url of [`${nginx.secure}/text`, `${nginx.plain}/upgrade`]) {
      await assert.rejects(request(url), { code: 'UNABLE_TO_VERIFY_LEAF_SIGNATURE' });
    }
  });
});
