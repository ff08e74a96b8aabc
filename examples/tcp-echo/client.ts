// Usage: node client.js [port] [message]
import { connect, run } from 'asyncio-ts';

const [port = '8888', message = 'Hello, world'] = process.argv.slice(2);

await run(async () => {
  await using stream = await connect({ host: 'localhost', port: Number(port) });
  await stream.write(message);
  stream.writeEof();
  console.log(`Received: ${await stream.read()}`);
});
