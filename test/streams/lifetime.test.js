import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { connect, run, startServer } from 'asyncio-ts';
import { leavesNoDescriptor } from '../support/descriptors.js';
import { ifSlow } from '../support/long.js';
import { runProgram } from '../support/program.js';
import { anyPort, ask, echo, FLOOD, host, withNodePeer } from '../support/sockets.js';

const SIZE = 64 * 2 ** 20;
const ENDINGS = {
  'close, waitClosed and process.exit': [SIZE, 'writer.close(); await writer.waitClosed(); process.exit();'],
  'the end of run with the stream open, and process.exit': [SIZE, ''],
  'process.exit in the step of a small write': [100, 'process.exit();'],
};

for (const [name, [size, ending]] of Object.entries(ENDINGS)) {
  ifSlow(test)(`the peer gets every byte after ${name}`, async () => {
    const server = createServer().listen(0, host);
    await once(server, 'listening');
    const received = once(server, 'connection').then(([socket]) => buffer(socket));
    const { stderr } = await runProgram(`
      import { openConnection, run } from 'asyncio-ts';
      await run(async () => {
        const [, writer] = await openConnection({ host: '${host}', port: ${server.address().port} });
        writer.write(Buffer.alloc(${size}));
        ${ending}
      });
      process.exit();`);
    server.close();
    assert.equal(stderr, '');
    assert.equal((await received).length, size);
  });
}

ifSlow(test)('a peer that is not reading does not hold up the end of run, and still gets every byte', () =>
  leavesNoDescriptor(async () => {
    const peer = await run(async () => {
      const { writer, peer } = await withNodePeer();
      writer.write(Buffer.alloc(FLOOD));
      return peer;
    });
    assert.equal((await buffer(peer)).length, FLOOD);
    peer.destroy();
  }),
);

test('servers, connections and endpoints left open by run do not keep Node alive', async () => {
  const ended = await runProgram(`
    import { connect, connectReadPipe, run, startServer } from 'asyncio-ts';
    import { createDatagramEndpoint } from 'asyncio-ts/lowlevel';
    await run(async () => {
      const { port } = await startServer((reader) => reader.read(), { host: '${host}', port: 0 });
      await connect({ host: '${host}', port });
      await connectReadPipe(0);
      await createDatagramEndpoint(() => ({}), { local: { host: '${host}', port: 0 } });
    });`);
  assert.deepEqual(ended, { code: 0, signal: null, stdout: '', stderr: '' });
});

test('streams work outside run, on the default loop', () =>
  leavesNoDescriptor(async () => {
    const server = await startServer(echo, anyPort);
    assert.equal(await ask({ host, port: server.port }), 'hello\n');
    const idle = await connect({ host, port: server.port });
    await idle.close();
    await server.close();
  }));

const leaky = (debug) => `
  import { connect, getRunningLoop, run, sleep, startServer } from 'asyncio-ts';
  await run(async () => {
    getRunningLoop().slowCallbackDuration = Infinity;
    let reports = 0;
    getRunningLoop().setExceptionHandler((_, { message }) => console.log(++reports, message.split('\\n', 2).join('')));
    const { port } = await startServer((reader) => reader.read(), { host: '${host}', port: 0 });
    async function forget() { await connect({ host: '${host}', port }); }
    async function keep() { globalThis.kept = await connect({ host: '${host}', port }); }
    await (await connect({ host: '${host}', port })).close();
    await forget();
    await keep();
    for (let tries = 0; tries < ${debug ? 500 : 3} && reports === 0; tries++) await sleep(5, gc());
    console.log('ending');
  }, { debug: ${debug} });`;

test('debug mode reports a stream that is never closed, when collected or else at the end, with where it was opened', async () => {
  const { stdout } = await runProgram(leaky(true), { flags: ['--expose-gc'] });
  assert.match(
    stdout,
    /^1 A stream was never closed.* at forget .*\nending\n2 A stream was never closed.* at keep .*\n$/,
  );
  assert.equal((await runProgram(leaky(false), { flags: ['--expose-gc'] })).stdout, 'ending\n');
});

test('importing the library loads none of the network modules', async () => {
  const { stdout } = await runProgram(`
    const before = new Set(process.moduleLoadList);
    await import('asyncio-ts');
    await import('asyncio-ts/lowlevel');
    const loaded = process.moduleLoadList.filter((name) => !before.has(name));
    console.log(loaded.filter((name) => /^NativeModule (net|tls|dgram|dns|tty)$/.test(name)).join());`);
  assert.equal(stdout, '\n');
});
