import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { python } from '../../test/support/python.js';
import { measure } from '../harness/measure.js';

const here = (name) => new URL(name, import.meta.url);
const sidesOf = (script, ...names) =>
  Object.fromEntries(names.map((side) => [side, (size) => measure(here(script), side, size)]));

/** Microseconds for each request, as redis-benchmark sees them, after a run to warm the server up. */
async function ping(command, args, pipeline, requests) {
  const server = spawn(command, args, { stdio: ['ignore', 'pipe', 'inherit'], timeout: 600_000 });
  try {
    const [port] = await once(server.stdout, 'data');
    const rate = async (count) => {
      const options = [
        '-h',
        '127.0.0.1',
        '-p',
        Number(port),
        '-t',
        'ping_inline',
        '-c',
        50,
        '-P',
        pipeline,
        '-n',
        count,
      ];
      const { stdout } = await promisify(execFile)('redis-benchmark', [...options.map(String), '--csv'], {
        timeout: 600_000,
      });
      return Number(stdout.match(/"PING_INLINE","([\d.]+)"/)[1]);
    };
    await rate(requests / 2);
    return 1e6 / (await rate(requests));
  } finally {
    server.kill('SIGKILL');
  }
}

function lineServers(pipeline) {
  const node = (side) => (size) =>
    ping(process.execPath, [fileURLToPath(here('line-server.js')), side], pipeline, size);
  const cpython = (size) => ping(python, [fileURLToPath(here('line_server.py'))], pipeline, size);
  return { 'asyncio-ts': node('asyncio-ts'), 'node:net': node('node:net'), ...(python && { CPython: cpython }) };
}

export default [
  {
    name: 'a million 60-byte lines through lines()',
    unit: 'ns',
    size: 1_000_000,
    sides: sidesOf('lines.js', 'asyncio-ts', 'node:readline', 'split2', 'split2, for await'),
    targets: { 'node:readline': 1.2, split2: 1 },
  },
  {
    name: 'a million 60-byte lines through lineBatches()',
    unit: 'ns',
    size: 1_000_000,
    sides: {
      'asyncio-ts': (size) => measure(here('lines.js'), 'asyncio-ts, lineBatches', size),
      ...sidesOf('lines.js', 'split2'),
    },
    targets: { split2: 1.5 },
  },
  {
    name: 'a line server under redis-benchmark',
    unit: 'µs',
    size: 50_000,
    sides: lineServers(1),
    targets: { 'node:net': 0.9, CPython: 2 },
  },
  {
    name: 'a line server under redis-benchmark -P 16',
    unit: 'µs',
    size: 200_000,
    sides: lineServers(16),
    targets: { 'node:net': 2 },
  },
  {
    name: 'server heap for each of 10,000 connections held at once',
    unit: 'bytes',
    size: 10_000,
    sides: sidesOf('connections.js', 'asyncio-ts', 'node:net'),
    targets: { 'node:net': 0.5 },
    scales: false,
  },
  {
    name: 'growth of peak memory while 1 GiB goes to a slow reader',
    unit: 'MiB',
    size: 1024,
    sides: sidesOf('slow-reader.js', 'asyncio-ts', 'node:net'),
    scales: false,
  },
  {
    name: 'readuntil, fed a byte at a time',
    unit: 'ns',
    size: 200_000,
    sides: sidesOf('readuntil.js', 'asyncio-ts'),
  },
];
