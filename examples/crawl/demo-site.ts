import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';

const LINKS: Record<string, string[]> = {
  '/': ['/guide', '/about'],
  '/guide': ['/', '/guide/tasks', '/guide/queues'],
  '/guide/tasks': ['/guide', '/missing'],
  '/guide/queues': ['/guide', '/hangs'],
  '/about': ['/'],
};

/** Serves a small site on loopback, with one dead link and one page that never answers. */
export async function serveDemoSite(): Promise<Disposable & { url: string }> {
  const server = createServer(({ url = '/' }, response) => {
    if (url === '/hangs') return;
    response.writeHead(LINKS[url] ? 200 : 404, { 'content-type': 'text/html' });
    response.end(LINKS[url]?.map((link) => `<a href="${link}">${link}</a>`).join('\n'));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/`,
    [Symbol.dispose]: () => server.close().closeAllConnections(),
  };
}
