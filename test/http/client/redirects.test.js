import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { RedirectError, request } from 'asyncio-ts/http';
import { alsoSimulated } from '../../support/networks.js';
import { check, mirror, nodeServer, rawServer, until } from '../support.js';

alsoSimulated();

/** `/307?to=URL` redirects, `/hops/N` does so N times, and all else is mirrored. */
function redirector(incoming, response) {
  const { pathname, searchParams } = new URL(incoming.url, 'http://test');
  const hops = Number(pathname.match(/^\/hops\/(\d+)/)?.[1]);
  if (hops > 0) response.writeHead(302, { location: `${hops - 1}` }).end('moved');
  else if (searchParams.has('to')) response.writeHead(+pathname.slice(1), { location: searchParams.get('to') }).end();
  else mirror(incoming, response);
}

check('twenty redirects are followed on one connection, and no more', async (t) => {
  const peer = await nodeServer(t, redirector);
  assert.equal((await request(`${peer.url}/hops/20`)).url, `${peer.url}/hops/0`);
  assert.equal(peer.accepted, 1);
  await assert.rejects(request(`${peer.url}/hops/21`), { name: 'RedirectError', message: /20 times.*maxRedirects/ });
  await assert.rejects(request(`${peer.url}/hops/2`, { maxRedirects: 1 }), RedirectError);
});

check('a redirect is an ordinary response with maxRedirects 0, or without a location', async (t) => {
  const response = await request(`${(await nodeServer(t, redirector)).url}/hops/1`, { maxRedirects: 0 });
  assert.deepEqual([response.status, response.headers.location, await response.text()], [302, '0', 'moved']);
  assert.equal((await request((await nodeServer(t, (_, reply) => reply.writeHead(301).end())).url)).status, 301);
});

check('each status keeps or drops the method and the body as it does for fetch', async (t) => {
  const { url } = await nodeServer(t, redirector);
  for (const status of [301, 302, 303, 307, 308]) {
    for (const method of ['POST', 'PUT']) {
      const seenBy = async (client) => {
        const options = { method, body: 'data', headers: { 'content-type': 'a/b' } };
        const seen = await (await client(`${url}/${status}?to=/`, options)).json();
        return [seen.method, seen.body, seen.headers['content-type'], seen.headers['content-length']];
      };
      assert.deepEqual(await seenBy(request), await seenBy(fetch));
    }
  }
});

check('credentials follow a redirect within an origin, and are gone for good once it changes', async (t) => {
  const [home, away] = [await nodeServer(t, redirector), await nodeServer(t, redirector)];
  const headers = { Authorization: 'a', Cookie: 'b', 'Proxy-Authorization': 'c', Host: 'd', 'X-Other': 'e' };
  const seenAt = async (to) => {
    const seen = await (await request(`${home.url}/302?to=${encodeURIComponent(to)}`, { headers })).json();
    return Object.keys(headers).map((name) => seen.headers[name.toLowerCase()]);
  };
  const stripped = (port) => [undefined, undefined, undefined, `127.0.0.1:${port}`, 'e'];
  assert.deepEqual(await seenAt('/'), ['a', 'b', 'c', 'd', 'e']);
  assert.deepEqual(await seenAt(away.url), stripped(away.port));
  assert.deepEqual(await seenAt(`${away.url}/302?to=${home.url}`), stripped(home.port));
});

check('credentials in a URL become a header, and show nowhere else', async (t) => {
  const [home, away] = [await nodeServer(t, redirector), await nodeServer(t, redirector)];
  const url = `http://user:p%40ssé@127.0.0.1:${home.port}`;
  const response = await request(`${url}/302?to=/`);
  assert.equal((await response.json()).headers.authorization, `Basic ${Buffer.from('user:p@ssé').toString('base64')}`);
  assert.equal(response.url, `${home.url}/`);
  assert.equal((await (await request(`${url}/302?to=${away.url}`)).json()).headers.authorization, undefined);
});

check('a redirect that cannot be followed is an error', async (t) => {
  const { url } = await nodeServer(t, redirector);
  for (const to of ['data:,text', 'http://[']) await assert.rejects(request(`${url}/302?to=${to}`), RedirectError);
  await assert.rejects(request(`${url}/307?to=/`, { body: Readable.from(['a']) }), /cannot be sent twice/);
  assert.equal((await (await request(`${url}/303?to=/`, { body: Readable.from(['a']) })).json()).method, 'GET');
});

check("a location may hold UTF-8, and a redirect's endless body is not waited for", async (t) => {
  const { url } = await nodeServer(t, mirror);
  const peer = await rawServer(t, (socket) => socket.write(`HTTP/1.1 302 Found\r\nLocation: ${url}/é\r\n\r\nmore`));
  assert.equal((await request(peer.url)).url, `${url}/%C3%A9`);
  await until(() => peer.sockets.size === 0);
});
