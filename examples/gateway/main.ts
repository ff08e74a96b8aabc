// node build/examples/gateway/main.js [--port N] [--deadline MS] [--upstream URL]
// Without an upstream, it starts slow services of its own. Ctrl-C lets the requests in flight finish.
import type { AddressInfo } from 'node:net';
import { parseArgs } from 'node:util';
import { run } from 'asyncio-ts';
import { serveGracefully } from 'asyncio-ts/http';
import { createGateway } from './app.js';
import { serveDemoServices } from './demo-services.js';

const { values } = parseArgs({
  options: {
    port: { type: 'string', default: '8080' },
    deadline: { type: 'string', default: '1000' },
    upstream: { type: 'string' },
  },
});

await run(async () => {
  const upstream = values.upstream ?? `http://127.0.0.1:${(await serveDemoServices()).port}`;
  const server = createGateway(upstream, Number(values.deadline)).listen(Number(values.port), '127.0.0.1');
  server.on('listening', () => console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}/products/1`));
  await serveGracefully(server, { shutdownTimeout: 10_000 });
});
