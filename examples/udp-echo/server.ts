// Usage: node server.js [port]
import { run, sleep } from 'asyncio-ts';
import { createDatagramEndpoint, type DatagramProtocol, type DatagramTransport } from 'asyncio-ts/lowlevel';

function echo(): DatagramProtocol {
  let endpoint: DatagramTransport;
  return {
    connectionMade: (transport) => (endpoint = transport),
    datagramReceived: (data, sender) => endpoint.sendto(data, sender),
  };
}

await run(async () => {
  const local = { host: '127.0.0.1', port: Number(process.argv[2] ?? 9999) };
  using transport = (await createDatagramEndpoint(echo, { local }))[0];
  console.log(`Listening on port ${transport.getExtraInfo('sockname')?.port}`);
  await sleep(Infinity);
});
