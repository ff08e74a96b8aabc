// Answers each line in capitals, over TLS. Usage: node main.js key.pem cert.pem [port]
//
//   openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key.pem -out cert.pem
//   openssl s_client -quiet -CAfile cert.pem -connect localhost:8443
import { readFileSync } from 'node:fs';
import { run, type Stream, StreamServer } from 'asyncio-ts';

const [keyFile, certFile, port = '8443'] = process.argv.slice(2);
if (keyFile === undefined || certFile === undefined) {
  console.error('Usage: node main.js key.pem cert.pem [port]');
  process.exit(2);
}

async function shout(stream: Stream): Promise<void> {
  await stream.write(`Hello over ${stream.getExtraInfo('cipher')?.version}. An empty line ends this.\n`);
  for await (const line of stream.lines()) {
    if (line === '') return;
    await stream.write(`${line.toUpperCase()}\n`);
  }
}

await run(async () => {
  const tls = { key: readFileSync(keyFile), cert: readFileSync(certFile) };
  await using server = new StreamServer(shout, { host: 'localhost', port: Number(port), tls });
  await server.bind();
  console.log(`Listening on port ${server.port}`);
  await server.serveForever();
});
