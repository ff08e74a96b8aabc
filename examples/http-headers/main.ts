// Prints the HTTP headers of a URL. Usage: node main.js URL
import { connect, run, timeout } from 'asyncio-ts';

const url = URL.parse(process.argv[2] ?? '');
if (url === null || !['http:', 'https:'].includes(url.protocol)) {
  console.error('Usage: node main.js URL, where the URL starts with http:// or https://');
  process.exit(2);
}
const tls = url.protocol === 'https:';
// A URL puts an IPv6 address in brackets.
const host = url.hostname.replace(/^\[|\]$/g, '');

await run(() =>
  timeout(30_000, async () => {
    await using stream = await connect({ host, port: Number(url.port || (tls ? 443 : 80)), tls });
    await stream.write(`HEAD ${url.pathname}${url.search} HTTP/1.1\r\nHost: ${url.host}\r\nConnection: close\r\n\r\n`);
    for await (const line of stream.lines({ encoding: 'latin1' })) {
      if (line === '') break;
      console.log(line);
    }
  }),
);
