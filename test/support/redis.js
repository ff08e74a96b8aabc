// Real Redis servers on loopback, each with a folder of its own.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { freePort } from './ports.js';
import { until } from './until.js';

const HOST = '127.0.0.1';
// Each server adds a listener that kills it when the test's process exits.
process.setMaxListeners(50);

/** Settings under which a server that is killed loses nothing that it has answered. */
export const DURABLE = ['--appendonly', 'yes', '--appendfsync', 'always'];

/** Resolves once the server accepts commands. */
function launch(args, cwd) {
  const child = spawn('redis-server', args, { cwd, stdio: ['ignore', 'pipe', 'inherit'] });
  const kill = () => child.kill('SIGKILL');
  process.once('exit', kill);
  return new Promise((resolve, reject) => {
    let log = '';
    child.stdout.on('data', (text) => {
      log += text;
      if (/Ready to accept connections|\+monitor master/.test(log)) resolve(child);
    });
    child.once('error', reject).once('close', () => {
      process.off('exit', kill);
      reject(new Error(`redis-server ended at its start:\n${log}`));
    });
  });
}

/**
 * Starts a server with the given `settings`, which are command-line arguments. `kill` is a crash, `start` brings it back
 * on the same port and files, `cli` runs one command and gives the output, and `stop` ends it for good.
 * `file` is the text of a configuration file.
 */
export async function startRedis(settings = [], { cluster = false, file = '', retries = 3 } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'redis-'));
  const port = await freePort();
  const busPort = cluster ? await freePort() : undefined;
  const clustering = cluster ? ['--cluster-enabled', 'yes', '--cluster-port', busPort] : [];
  writeFileSync(join(folder, 'redis.conf'), file);
  const args = ['redis.conf', '--port', port, '--bind', HOST, '--save', '', ...clustering, ...settings].map(String);
  let child;
  const redis = {
    url: `redis://${HOST}:${port}`,
    port,
    busPort,
    signal: (name) => child.kill(name),
    async start() {
      child = await launch(args, folder);
    },
    async kill() {
      if (child?.kill('SIGKILL')) await once(child, 'close');
    },
    async stop() {
      await redis.kill();
      rmSync(folder, { recursive: true, force: true });
    },
    async cli(...command) {
      const { stdout } = await promisify(execFile)('redis-cli', ['-h', HOST, '-p', port, ...command].map(String));
      return stdout.trim();
    },
  };
  try {
    await redis.start();
    return redis;
  } catch (error) {
    await redis.stop();
    // Another process may have taken the port since it was found free.
    if (retries === 0 || !error.message.includes('already in use')) throw error;
    return startRedis(settings, { cluster, file, retries: retries - 1 });
  }
}

/** Starts a Sentinel that watches `primary` under `name`, and decides alone. */
export function startSentinel(name, primary) {
  const lines = [`monitor ${name} ${HOST} ${primary.port} 1`, `down-after-milliseconds ${name} 1000`];
  return startRedis(['--sentinel'], { file: lines.map((line) => `sentinel ${line}\n`).join('') });
}

/** Starts three nodes that share the hash slots. */
export async function startRedisCluster(settings = []) {
  const nodes = await Promise.all([0, 1, 2].map(() => startRedis(settings, { cluster: true })));
  for (const [index, node] of nodes.entries()) {
    await node.cli('CLUSTER', 'ADDSLOTSRANGE', index * 5462, Math.min(index * 5462 + 5461, 16383));
    await node.cli('CLUSTER', 'SET-CONFIG-EPOCH', index + 1);
  }
  for (const [index, node] of nodes.entries()) {
    const { port, busPort } = nodes[(index + 1) % 3];
    await node.cli('CLUSTER', 'MEET', HOST, port, busPort);
  }
  for (const node of nodes) await until(async () => (await node.cli('CLUSTER', 'INFO')).includes('cluster_state:ok'));
  return { nodes, stop: () => Promise.all(nodes.map((node) => node.stop())) };
}
