// The server that the portable tests call. It knows whether each request to /never is still open.
import { once } from 'node:events';
import { createServer } from 'node:http';

export async function startSlowServer() {
  const states = new Map();
  const server = createServer((request, response) => {
    const { pathname, searchParams } = new URL(request.url, 'http://localhost');
    const id = searchParams.get('id');
    response.setHeader('access-control-allow-origin', '*');
    if (pathname === '/state') response.end(states.get(id) ?? 'unseen');
    else if (pathname === '/endless') response.write('a beginning');
    else if (pathname === '/never') {
      states.set(id, 'open');
      response.on('close', () => states.set(id, 'closed'));
    } else if (pathname === '/slow') {
      states.set(id, String(Number(states.get(id) ?? 0) + 1));
      setTimeout(() => response.end('slow'), 500);
    } else response.end('hello');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    stop: () => server.close().closeAllConnections(),
  };
}
