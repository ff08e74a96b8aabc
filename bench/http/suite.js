import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { measure } from '../harness/measure.js';

const CLIENT = new URL('client.js', import.meta.url);

/** Gives what `fn` makes of the URL of one of the servers in server.js. */
async function withServer(kind, fn) {
  const script = fileURLToPath(new URL('server.js', import.meta.url));
  const child = spawn(process.execPath, [script, kind], { stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(child, 'exit');
  try {
    const failed = exited.then(() => Promise.reject(new Error(`The ${kind} server did not start.`)));
    const [port] = await Promise.race([once(child.stdout, 'data'), failed]);
    return await fn(`http://127.0.0.1:${Number(port)}`);
  } finally {
    child.kill('SIGKILL');
    await exited;
  }
}

async function wrk(url, seconds) {
  const { stdout } = await promisify(execFile)('wrk', ['-t1', '-c64', `-d${seconds}s`, url]);
  if (/Non-2xx|Socket errors/.test(stdout)) throw new Error(`wrk saw failures:\n${stdout}`);
  return 1e6 / Number(stdout.match(/Requests\/sec:\s*([\d.]+)/)[1]);
}

const server = (kind) => (seconds) =>
  withServer(kind, async (url) => {
    await wrk(url, 1);
    return wrk(url, seconds);
  });

function client(name, path, size, concurrency) {
  const side = (kind) => (count) =>
    withServer('node:http', (url) => measure(CLIENT, kind, url + path, count, concurrency));
  return {
    name,
    unit: 'µs',
    size,
    sides: { 'asyncio-ts': side('request'), 'undici.request': side('undici') },
  };
}

export default [
  {
    name: 'serve a short response to 64 connections from wrk',
    unit: 'µs',
    size: 3,
    scales: false,
    sides: { 'asyncio-ts': server('serve'), 'node:http': server('node:http') },
    targets: { 'node:http': 0.85 },
  },
  client('request a short response, one at a time', '/', 4000, 1),
  client('request a short response, 32 at a time', '/', 6000, 32),
  client('request 64 KiB of gzipped text, 8 at a time', '/gzip', 800, 8),
  client('request 1 MiB of text, one at a time', '/large', 150, 1),
];
