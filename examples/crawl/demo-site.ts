import { type Server, sleep } from 'asyncio-ts';
import { type RequestHandler, serve } from 'asyncio-ts/http';

const LINKS: Record<string, string[]> = {
  '/': ['/guide', '/about'],
  '/guide': ['/', '/guide/tasks', '/guide/queues'],
  '/guide/tasks': ['/guide', '/missing'],
  '/guide/queues': ['/guide', '/hangs'],
  '/about': ['/'],
};

/** Serves a small site on loopback, with one dead link and one page that never answers. */
export function serveDemoSite(): Promise<Server> {
  const handler: RequestHandler = async ({ url }, response) => {
    if (url === '/hangs') await sleep(Infinity);
    response.writeHead(LINKS[url] ? 200 : 404, { 'content-type': 'text/html' });
    response.end(LINKS[url]?.map((link) => `<a href="${link}">${link}</a>`).join('\n'));
  };
  return serve(handler, { host: '127.0.0.1', port: 0 });
}
