// node client.js request|fetch URL COUNT CONCURRENCY. Prints the microseconds for each request, body included.
const [kind, url, count, concurrency] = process.argv.slice(2);
// Loading the library only for its own side keeps the cost of its async context away from fetch.
const get = kind === 'fetch' ? fetch : (await import('../../dist/node/http.mjs')).request;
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
