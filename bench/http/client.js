// node client.js request|undici URL COUNT CONCURRENCY. Prints the microseconds for each request, body included.
const [kind, url, count, concurrency] = process.argv.slice(2);

/** Loading the library only for its own side keeps the cost of its async context away from undici. */
async function load() {
  if (kind === 'request') return (await import('../../dist/node/http.mjs')).request;
  const { Agent, interceptors, request } = await import('undici');
  const dispatcher = url.endsWith('/gzip') ? new Agent().compose(interceptors.decompress()) : new Agent();
  return async (to) => {
    const { statusCode, body } = await request(to, { dispatcher, headers: { 'accept-encoding': 'gzip' } });
    return { status: statusCode, text: () => body.text() };
  };
}

const get = await load();
const expected = (await (await get(url)).text()).length;

async function send(left) {
  const worker = async () => {
    while (left-- > 0) {
      const response = await get(url);
      if (response.status !== 200 || (await response.text()).length !== expected) throw new Error('Wrong response');
    }
  };
  await Promise.all(Array.from({ length: Number(concurrency) }, worker));
}

await send(count / 2);
const start = performance.now();
await send(Number(count));
console.log(`${((performance.now() - start) * 1000) / count}`);
