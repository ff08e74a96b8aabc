import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { needs } from './needs.js';

/** Serves `handler` on loopback until the test ends, and gives the origin. */
export async function serveSite(t, handler) {
  const server = createServer(handler);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

const MANUAL = '/usr/share/doc/python3.11/html';

export const needsPythonManual = () => needs('python3.11-doc', existsSync(MANUAL));

/** Serves the HTML manual in Debian's python3.11-doc. */
export function servePythonManual(t) {
  return serveSite(t, async (request, response) => {
    const path = new URL(request.url, 'http://site').pathname;
    const body = await readFile(join(MANUAL, path)).catch(() => undefined);
    const type = path.endsWith('.html') ? 'text/html' : 'application/octet-stream';
    response.writeHead(body ? 200 : 404, { 'content-type': type }).end(body);
  });
}
