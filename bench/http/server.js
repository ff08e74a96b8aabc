// node server.js serve|node:http. Both run the same handler. Prints the port.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { gzipSync } from 'node:zlib';

const text = (size) =>
  Buffer.from(Array.from({ length: size / 8 }, (_, i) => `line ${i}\n`).join('')).subarray(0, size);
const GZIPPED = gzipSync(text(1 << 16));
const LARGE = text(1 << 20);

async function handler(request, response) {
  response.setHeader('content-type', 'text/plain');
  if (request.url === '/gzip') response.setHeader('content-encoding', 'gzip').end(GZIPPED);
  else response.end(request.url === '/large' ? LARGE : 'Hello, world');
}

if (process.argv[2] === 'serve') {
  const { serve } = await import('../../dist/node/http.mjs');
  console.log(`${(await serve(handler, { host: '127.0.0.1', port: 0 })).port}`);
} else {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  console.log(`${server.address().port}`);
}
