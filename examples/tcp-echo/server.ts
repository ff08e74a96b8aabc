// Usage: node server.js [port]
import { run, startServer } from 'asyncio-ts';

await run(async () => {
  const server = await startServer(
    async (reader, writer) => {
      for (let data = await reader.read(65_536); data.length > 0; data = await reader.read(65_536)) {
        writer.write(data);
        await writer.drain();
      }
    },
    { host: 'localhost', port: Number(process.argv[2] ?? 8888) },
  );
  console.log(`Listening on port ${server.port}`);
  await server.serveForever();
});
