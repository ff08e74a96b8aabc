import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { describe, test } from 'node:test';
import { promisify } from 'node:util';
import { connect, timeout } from 'asyncio-ts';
import { certificates } from '../support/certificates.js';
import { needs } from '../support/needs.js';
import { startNode } from '../support/program.js';
import { host } from '../support/sockets.js';

const start = (name, args, options) => startNode([`build/examples/${name}.js`, ...args.map(String)], options);
const command = (name, args) => promisify(execFile)(name, args.map(String), { timeout: 60_000 });

/** Runs `fn` with the port of an example server, which must then end quietly on SIGTERM. */
async function withServer(name, args, fn) {
  const { child, ended } = start(name, [...args, 0]);
  try {
    await fn(Number((await once(child.stdout, 'data'))[0].match(/\d+/)));
  } finally {
    child.kill();
  }
  assert.equal((await ended).stderr, '');
}

for (const name of ['tcp-echo', 'udp-echo']) {
  test(`the ${name} client hears its own message`, () =>
    withServer(`${name}/server`, [], async (port) => {
      assert.equal((await start(`${name}/client`, [port, 'héllo']).ended).stdout, 'Received: héllo\n');
    }));
}

test('openssl s_client verifies the TLS server and talks to it', needs('openssl'), () => {
  const { key, cert, ca } = certificates().files;
  return withServer('tls-server/main', [key, cert], async (port) => {
    const checks = ['-CAfile', ca, '-verify_return_error', '-verify_hostname', 'localhost'];
    const client = command('openssl', ['s_client', '-quiet', ...checks, '-connect', `localhost:${port}`]);
    client.child.stdin.end('quiet, please\n\n');
    assert.match((await client).stdout, /^Hello over TLSv1\.3.*\nQUIET, PLEASE\n$/);
  });
});

test('http-headers prints the headers of an http and an https URL', needs('openssl'), async () => {
  const answer = (request, response) => response.setHeader('X-Path', request.url).end();
  const servers = { http: createServer(answer), https: createSecureServer(certificates().server, answer) };
  for (const [scheme, server] of Object.entries(servers)) {
    await once(server.listen(0, host), 'listening');
    const env = { NODE_EXTRA_CA_CERTS: certificates().files.ca };
    const { stdout } = await start('http-headers/main', [`${scheme}://${host}:${server.address().port}/a b?c`], { env })
      .ended;
    server.close();
    assert.match(stdout, /^HTTP\/1\.1 200 OK\nX-Path: \/a%20b\?c\n/);
  }
  assert.equal((await start('http-headers/main', ['no URL']).ended).code, 2);
});

describe('the job server', { ...needs('redis-cli'), ...needs('redis-benchmark') }, () => {
  const withJobs = (fn) =>
    withServer('job-server/main', [], (port) =>
      fn(async (...words) => (await command('redis-cli', ['-h', host, '-p', port, ...words])).stdout, port),
    );

  /** A client that is known to be inside BRPOP. */
  async function blocked(port) {
    const stream = await connect({ host, port });
    await stream.write('PING\r\nBRPOP jobs 0\r\n');
    assert.equal(`${await stream.readline()}`, '+PONG\r\n');
    return stream;
  }

  test('redis-cli pushes, counts and pops in order, and BRPOP times out', () =>
    withJobs(async (cli) => {
      assert.equal(await cli('ping'), 'PONG\n');
      assert.equal(await cli('lpush', 'jobs', 'première\r\nligne', 'second'), '2\n');
      assert.equal(await cli('brpop', 'other', 'jobs', 1), 'jobs\npremière\r\nligne\n');
      assert.equal(await cli('llen', 'jobs'), '1\n');
      assert.equal(await cli('brpop', 'other', 0.05), '\n');
      assert.match(await cli('brpop', 'jobs', 'soon'), /ERR timeout/);
      assert.match(await cli('llen'), /ERR wrong number/);
      assert.match(await cli('flushall'), /ERR unknown command/);
    }));

  test('a client that leaves during BRPOP takes no job, and one that stays gets it', () =>
    withJobs(async (cli, port) => {
      await (await blocked(port)).close();
      (await blocked(port)).getExtraInfo('socket').resetAndDestroy();
      const killed = command('redis-cli', ['-h', host, '-p', port, 'brpop', 'jobs', 0]);
      await cli('ping');
      killed.child.kill('SIGKILL');
      await assert.rejects(killed);
      await cli('lpush', 'jobs', 'kept');
      assert.equal(await cli('brpop', 'jobs', 5), 'jobs\nkept\n');

      const patient = await blocked(port);
      await cli('lpush', 'jobs', 'yours');
      assert.equal(
        `${await timeout(30_000, () => patient.readuntil('yours\r\n'))}`,
        '*2\r\n$4\r\njobs\r\n$5\r\nyours\r\n',
      );
      await patient.close();
    }));

  test('a client with too many commands behind a BRPOP to be seen leaving is dropped, and takes no job', () =>
    withJobs(async (cli, port) => {
      const stream = await blocked(port);
      await stream.write('BRPOP jobs 0\r\n'.repeat(300));
      assert.match(`${await timeout(30_000, () => stream.read())}`, /-ERR Over 256 commands/);
      await stream.close();
      await cli('lpush', 'jobs', 'kept');
      assert.equal(await cli('llen', 'jobs'), '1\n');
    }));

  test('redis-benchmark runs against it, pipelined too, and every push is counted', () =>
    withJobs(async (cli, port) => {
      for (const pipeline of [1, 16]) {
        const load = ['-t', 'ping,lpush', '-n', 1600, '-c', 20, '-P', pipeline];
        const { stdout } = await command('redis-benchmark', ['-h', host, '-p', port, ...load, '--csv']);
        assert.match(stdout, /PING_INLINE.*PING_MBULK.*LPUSH/s);
      }
      assert.equal(await cli('llen', 'mylist'), '3200\n');
    }));

  test('a malformed command gets an error and a closed connection', () =>
    withJobs(async (_, port) => {
      const stream = await connect({ host, port });
      await stream.write('*1\r\n$99999999999\r\n');
      assert.match(`${await stream.read()}`, /^-ERR Protocol error/);
      await stream.close();
    }));
});
