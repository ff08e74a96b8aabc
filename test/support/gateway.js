// Services for a gateway to call, and load to put on it. The gateway example's test and its benchmark share them.
import { execFile, fork } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { createServer, get } from 'node:http';
import { promisify } from 'node:util';

export const EXAMPLE = new URL('../../build/examples/gateway/main.js', import.meta.url);
export const PAGE = { details: { name: 'Lamp' }, price: 25, reviews: ['Bright'] };
const ANSWERS = { details: PAGE.details, prices: PAGE.price, reviews: PAGE.reviews };
const LATENCY = 20;
const CONNECTIONS = 32;
const MOST_LEAVERS = 4;
const MILLISECONDS = { us: 0.001, ms: 1, s: 1000, m: 60_000 };

/**
 * Starts the three services. `statusOf(service, id)` may be replaced: it gives the status to answer with, or nothing
 * for a request that is never answered. `open` counts the requests in progress.
 */
export async function startServices() {
  const server = createServer({ keepAliveTimeout: 60_000 }, async ({ url }, response) => {
    const [, service, id] = url.split('/');
    services.open++;
    response.on('close', () => services.open--);
    const status = await services.statusOf(service, id);
    if (status) setTimeout(() => response.writeHead(status).end(JSON.stringify(ANSWERS[service])), LATENCY);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  const services = { url, open: 0, statusOf: () => 200, stop: () => server.close().closeAllConnections() };
  return services;
}

/** Starts a gateway's program in a process of its own. `ended` gives its signal and its error output. */
export async function startGateway(program, flags, execArgv = []) {
  const child = fork(program, ['--port', '0', ...flags], { execArgv, silent: true });
  let stderr = '';
  child.stderr.on('data', (text) => (stderr += text));
  const ended = once(child, 'close').then(([, signal]) => ({ signal, stderr }));
  const line = await Promise.race([once(child.stdout, 'data'), ended]);
  if (!Array.isArray(line)) throw new Error(`The gateway did not start: ${stderr}`);
  const { origin } = new URL(String(line[0]));
  const tasks = async () => (await (await fetch(`${origin}/status`)).json()).tasks;
  return { child, origin, ended, tasks };
}

/**
 * Runs wrk against a gateway. For every nine of its requests, one more client asks for a page that the services never
 * finish, and leaves once they have heard of it.
 */
export async function load({ origin }, services, seconds) {
  const leavers = new Map();
  const progress = new EventEmitter().setMaxListeners(0);
  let asked = 0;
  let left = 0;
  services.statusOf = async (service, id) => {
    if (id !== '1') {
      if (leavers.get(id)?.destroy() && leavers.delete(id)) left++;
      progress.emit('left');
      return undefined;
    }
    // A busy Node is slow to accept. Without this wait, the slower a gateway, the fewer leavers it would have to serve.
    while (service === 'details' && leavers.size >= MOST_LEAVERS) await once(progress, 'left');
    if (service === 'details' && ++asked % 9 === 0) {
      leavers.set(
        `gone-${asked}`,
        get(`${origin}/products/gone-${asked}`, { agent: false }).on('error', () => {}),
      );
    }
    return 200;
  };
  const flags = ['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, '--timeout', '30s', '--latency'];
  const { stdout } = await promisify(execFile)('wrk', [...flags, `${origin}/products/1`]).finally(() => {
    services.statusOf = (_, id) => (id === '1' ? 200 : undefined);
    for (const leaver of leavers.values()) leaver.destroy();
  });
  if (/Non-2xx|Socket errors/.test(stdout)) throw new Error(`wrk saw failures:\n${stdout}`);
  const [, time, unit] = stdout.match(/99%\s+([\d.]+)(\w+)/);
  return { perSecond: Number(stdout.match(/Requests\/sec:\s*([\d.]+)/)[1]), p99: time * MILLISECONDS[unit], left };
}
