import { once } from 'node:events';
import { createServer } from 'node:http';
import { HttpError, request, serveGracefully, taskHandler, taskMiddleware } from 'asyncio-ts/http';
import { testIgnored, testNoWarning } from '../support/ignored-options.js';
import { serving } from './support.js';

const answer = (_, response) => response.end('{}');
const ask = async (options) => request((await serving(answer)).url, options);

testNoWarning('no correct call warns', async () => {
  const times = { headersTimeout: 9000, requestTimeout: 9000, keepAliveTimeout: 9000, sendTimeout: 9000 };
  const sizes = { maxBodySize: 99, maxHeaderSize: 9999, limit: 99, backlog: 9, shutdownTimeout: 9 };
  const { url } = await serving(answer, { ...times, ...sizes, compress: true, accessLog() {}, interruptible: true });
  const options = { method: 'PUT', headers: {}, body: 'a', maxRedirects: 1, maxBodySize: 9, decompress: false };
  const response = await request(url, { ...options, tls: { ca: [] } });
  await response.json({ encoding: 'utf-8', fatal: false });
  await response.bytes();
  new HttpError(400, 'no', { cause: 1, headers: {} });
  taskHandler(answer, { interruptible: true });
  taskMiddleware({ deadline: null });
  await serveBriefly({ shutdownTimeout: null });
});

testIgnored('request', 'maxredirects', /Did you mean maxRedirects/, () => ask({ maxredirects: 0 }));
testIgnored('request', 'data', /Write body/, () => ask({ data: 'a' }));
testIgnored('request', 'params', /URLSearchParams/, () => ask({ params: { a: 1 } }));
testIgnored('request', 'proxy', /NODE_USE_ENV_PROXY/, () => ask({ proxy: false }));
testIgnored('request', 'ca', /tls: \{ ca \}/, () => ask({ ca: [] }));
testIgnored('serve', 'compression', /Did you mean compress/, () => serving(answer, { compression: true }));
testIgnored('serve', 'tlsHandshakeTimeout', /tls/, () => serving(answer, { tlsHandshakeTimeout: 5 }));
testIgnored('serve', 'headersTimeout', /Raise requestTimeout/, () =>
  serving(answer, { headersTimeout: 9000, requestTimeout: 8000 }),
);
testIgnored('text', 'charset', /Write encoding/, async () => (await ask()).text({ charset: 'latin1' }));
testIgnored('json', 'timeout', /timeout\(ms/, async () => (await ask()).json({ timeout: 5 }));
testIgnored('bytes', 'signal', /cancelOn/, async () => (await ask()).bytes({ signal: new AbortController().signal }));
testIgnored('new HttpError', 'header', /Did you mean headers/, () => new HttpError(400, 'no', { header: {} }));
testIgnored('taskHandler', 'deadline', /taskMiddleware/, () => taskHandler(answer, { deadline: 5 }));
testIgnored('taskMiddleware', 'timeout', /Write deadline/, () => taskMiddleware({ timeout: 5 }));
testIgnored('serveGracefully', 'grace', /shutdownTimeout/, () => serveBriefly({ grace: 5 }));
testIgnored('serveGracefully', 'port', /listening already/, () => serveBriefly({ port: 0 }));

async function serveBriefly(options) {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  await Promise.all([serveGracefully(server, options), server.close()]);
}
