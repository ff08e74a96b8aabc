import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';

/**
 * An HTTP server that answers `/fast` at once, begins `/stream` and `/chat/completions` without ever ending them, and
 * holds every other request until `answer` is called. `seen` has the path of each request, and `open` those in progress.
 */
export async function startUpstream(t, tls) {
  const seen = [];
  const open = new Map();
  const handle = (request, response) => {
    const path = request.url.split('?')[0];
    seen.push(path);
    open.set(response, path);
    request.resume();
    response.on('close', () => open.delete(response));
    if (path === '/fast') response.end('fast');
    if (path === '/stream') response.write('first');
    if (path === '/chat/completions') {
      response.setHeader('content-type', 'text/event-stream');
      response.write(`data: ${JSON.stringify({ choices: [{ delta: { content: 'first' } }] })}\n\n`);
    }
  };
  const server = tls ? createSecureServer(tls, handle) : createServer(handle);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  const answer = (path) => {
    for (const [response, held] of open) if (held === path) response.end(path);
  };
  const url = `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}`;
  return { url, seen, answer, open: () => [...open.values()] };
}
