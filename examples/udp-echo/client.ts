// Usage: node client.js [port] [message]
import { Future, run, waitFor } from 'asyncio-ts';
import { createDatagramEndpoint, type DatagramProtocol } from 'asyncio-ts/lowlevel';

const [port = '9999', message = 'Hello, world'] = process.argv.slice(2);

await run(async () => {
  const reply = new Future<Buffer>();
  const protocol: DatagramProtocol = {
    datagramReceived: (data) => reply.done() || reply.setResult(data),
    errorReceived: (error) => reply.done() || reply.setException(error),
  };
  const remote = { host: '127.0.0.1', port: Number(port) };
  using transport = (await createDatagramEndpoint(() => protocol, { remote }))[0];
  transport.sendto(message);
  // A datagram may be lost, so never wait for one without a limit.
  console.log(`Received: ${await waitFor(reply, 5000)}`);
});
