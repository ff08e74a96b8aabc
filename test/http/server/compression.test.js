import assert from 'node:assert/strict';
import { request } from 'asyncio-ts/http';
import { check, serving } from '../support.js';

const BODIES = { '/long': 'text '.repeat(1000), '/short': 'text', '/image': 'pixel'.repeat(1000) };

/** With `?sized`, a HEAD gets a length in place of a body. A 304 says nothing of the body, as is usual. */
function handler({ url, method, headers }, response) {
  const [path, sized] = url.split('?');
  response.setHeader('etag', '"v1"');
  if (headers['if-none-match']?.includes('"v1"')) return void response.writeHead(304);
  response.setHeader('content-type', path === '/image' ? 'image/png' : 'text/plain');
  if (sized) response.setHeader('content-length', BODIES[path].length);
  response.end(sized && method === 'HEAD' ? undefined : BODIES[path]);
}

const described = ({ headers }) => ['etag', 'content-encoding', 'content-length', 'vary'].map((name) => headers[name]);

check('HEAD and 304 describe the response that GET gives', async () => {
  const { url } = await serving(handler, { compress: true });
  for (const path of Object.keys(BODIES).flatMap((one) => [one, `${one}?sized`])) {
    for (const coding of ['gzip', 'identity']) {
      const headers = { 'accept-encoding': coding };
      const got = await request(url + path, { headers });
      assert.equal(got.headers.etag, path.startsWith('/long') && coding === 'gzip' ? 'W/"v1"' : '"v1"');
      const head = await request(url + path, { headers, method: 'HEAD' });
      assert.deepEqual([...described(head), await head.text()], [...described(got), ''], `${path} ${coding}`);
      const unchanged = await request(url + path, { headers: { ...headers, 'if-none-match': got.headers.etag } });
      assert.deepEqual(described(unchanged).slice(0, 3), [got.headers.etag, undefined, undefined], `${path} ${coding}`);
    }
  }
});
