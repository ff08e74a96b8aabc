// `serve` against the clients that people use.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { HttpError } from 'asyncio-ts/http';
import { certificates } from '../../support/certificates.js';
import { needs } from '../../support/needs.js';
import { python } from '../../support/python.js';
import { check, hang, serving, until } from '../support.js';

const TEXT = 'Grüße, 5 €\n'.repeat(20_000);

/** `log` tells what became of the handlers of /endless. */
async function site(secure) {
  const log = [];
  const routes = {
    '/text': (_, response) => response.setHeader('content-type', 'text/plain; charset=utf-8').end(TEXT),
    '/echo': async (request, response) => response.end(await request.text()),
    '/port': (request, response) => response.end(`${request.socket.remotePort}\n`),
    '/endless': (_, response) => response.write('first\n').then(() => hang(log)),
    '/broken': (_, response) => response.write('half').then(() => Promise.reject(new HttpError(500))),
  };
  const handler = (request, response) => routes[request.url]?.(request, response) ?? Promise.reject(new HttpError(404));
  const options = { compress: true, maxBodySize: 1e6, keepAliveTimeout: null };
  const { url } = await serving(handler, secure ? { ...options, tls: certificates().server } : options);
  return { url, log };
}

/** Gives the exit code and the output. `started` is called with the process. */
function execute(file, args, started) {
  return new Promise((resolve) => {
    const child = execFile(file, args, { timeout: 50_000, maxBuffer: 1e7 }, (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, stdout, stderr }),
    );
    child.stdin.on('error', () => {});
    started?.(child);
  });
}

for (const [scheme, secure] of Object.entries({ http: false, https: true })) {
  const curl = (args, started) => {
    const trust = secure ? ['--cacert', certificates().files.ca] : [];
    return execute('curl', ['--disable', '--silent', '--noproxy', '*', ...trust, ...args], started);
  };
  const withCurl = (title, body) =>
    check(`curl, ${scheme}: ${title}`, async () => body(await site(secure)), { ...needs('curl'), ...needs('openssl') });

  withCurl('it gets text in each coding and version of HTTP, and reuses its connection', async ({ url }) => {
    for (const coding of ['gzip', 'deflate']) {
      const { stdout } = await curl(['-i', '--compressed', '-H', `Accept-Encoding: ${coding}`, `${url}/text`]);
      assert.ok(stdout.includes(`content-encoding: ${coding}\r\n`) && stdout.endsWith(`\r\n\r\n${TEXT}`), coding);
    }
    for (const version of ['--http1.0', '--http1.1', '--http2']) {
      assert.deepEqual(await curl([version, '--compressed', `${url}/text`]), { code: 0, stdout: TEXT, stderr: '' });
    }
    assert.match((await curl(['-I', `${url}/text`])).stdout, /content-length: 300000\r\n/);
    assert.match((await curl([`${url}/port`, `${url}/missing`, `${url}/port`])).stdout, /^(\d+\n)Not Found\1$/);
  });

  withCurl('it uploads with a length, in chunks and after 100 Continue, up to the limit', async ({ url }) => {
    const post = (text, ...flags) =>
      curl([...flags, '-w', ' %{http_code}', `${url}/echo`], (child) => child.stdin.end(text));
    for (const flags of [
      ['--data-binary', '@-'],
      ['-T', '-'],
      ['--http2', '--data-binary', '@-'],
    ]) {
      assert.equal((await post(TEXT, ...flags)).stdout, `${TEXT} 200`, `${flags}`);
      assert.match((await post(TEXT.repeat(9), ...flags)).stdout, /maxBodySize.* 413$/, `${flags}`);
    }
  });

  withCurl('it sees that a response broke off, and its end cancels the handler', async ({ url, log }) => {
    const PARTIAL_FILE = 18;
    const RECEIVE_ERROR = 56;
    const { code, stdout } = await curl([`${url}/broken`]);
    assert.ok(stdout === 'half' && [PARTIAL_FILE, RECEIVE_ERROR].includes(code), `${code} ${stdout}`);
    await curl(['--no-buffer', `${url}/endless`], (child) => child.stdout.once('data', () => child.kill('SIGKILL')));
    await until(() => log.includes('CancelledError'));
  });

  check(
    `Python's http.client, ${scheme}: it reads, uploads and meets errors on one connection`,
    async () => {
      const { url, log } = await site(secure);
      const script = fileURLToPath(new URL('client.py', import.meta.url));
      const { stdout, stderr } = await execute(python, [script, url, certificates().files.ca]);
      assert.equal(stderr, '');
      assert.deepEqual(JSON.parse(stdout), {
        plain: `200 ${TEXT}`,
        gzip: TEXT,
        head: '200 ',
        latin1: '200 Grüße',
        chunked: '200 one two',
        gzipped: '200 packed',
        large: 413,
        missing: '404 Not Found',
        reused: true,
        broken: 'half',
        endless: 'first\n',
      });
      await until(() => log.includes('CancelledError'));
    },
    { ...needs('CPython 3.13', python !== undefined), ...needs('openssl') },
  );
}

check('fetch: it reads each coding, uploads, and meets errors', async () => {
  const { url } = await site(false);
  for (const coding of ['br', 'gzip', 'deflate']) {
    const response = await fetch(`${url}/text`, { headers: { 'accept-encoding': coding } });
    assert.deepEqual([response.headers.get('content-encoding'), await response.text()], [coding, TEXT]);
  }
  const post = (body, headers) => fetch(`${url}/echo`, { method: 'POST', body, headers, duplex: 'half' });
  assert.equal(await (await post(TEXT)).text(), TEXT);
  const packed = new Blob([TEXT]).stream().pipeThrough(new CompressionStream('gzip'));
  assert.equal(await (await post(packed, { 'content-encoding': 'gzip' })).text(), TEXT);
  assert.equal((await post(TEXT.repeat(9))).status, 413);
  assert.equal((await fetch(`${url}/missing`)).status, 404);
  await assert.rejects(async () => (await fetch(`${url}/broken`)).text(), TypeError);
});

check('fetch: its abort cancels the handler', async () => {
  const { url, log } = await site(false);
  const controller = new AbortController();
  const response = await fetch(`${url}/endless`, { signal: controller.signal });
  const { value } = await response.body.getReader().read();
  assert.equal(String(Buffer.from(value)), 'first\n');
  controller.abort();
  await until(() => log.includes('CancelledError'));
});
