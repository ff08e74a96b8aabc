// What Bun and Deno must do besides the portable tests.
import {
  connect,
  createSubprocessExec,
  createSubprocessShell,
  deadline,
  PIPE,
  run,
  STDOUT,
  sleep,
  startServer,
  timeout,
} from 'asyncio-ts';
import { equal, failure, runTests, test, until } from './test/portable/harness.js';

test('a child echoes its input, and its two outputs stay apart', async () => {
  const child = await createSubprocessShell('cat; echo problem >&2; exit 3', {
    stdin: PIPE,
    stdout: PIPE,
    stderr: PIPE,
  });
  const [stdout, stderr] = await child.communicate('x'.repeat(300_000));
  equal([stdout.length, String(stderr), child.returncode], [300_000, 'problem\n', 3]);
});

test('the two outputs of a child can be merged', async () => {
  const child = await createSubprocessShell('echo one; echo two >&2; echo three', { stdout: PIPE, stderr: STDOUT });
  equal(String((await child.communicate())[0]), 'one\ntwo\nthree\n');
});

test('a child that outlasts its timeout is ended', async () => {
  const child = await createSubprocessExec('sleep', ['60']);
  await failure(timeout(10, () => child.wait()));
  await child[Symbol.asyncDispose]();
  equal(child.returncode, -15);
});

test('a missing program is named', async () => {
  equal((await failure(createSubprocessExec('no-such-program'))).code, 'ENOENT');
});

test('a server and a client talk over TCP', () =>
  run(async () => {
    const server = await startServer(async (reader, writer) => writer.write(await reader.readline()), {
      host: '127.0.0.1',
      port: 0,
    });
    const stream = await connect({ host: '127.0.0.1', port: server.sockets[0].address().port });
    stream.write('line\n');
    equal(String(await stream.readline()), 'line\n');
  }));

test('a timer that was made under an expired deadline warns when it uses the library', async () => {
  let outcome;
  const warnings = [];
  process.on('warning', ({ code }) => warnings.push(code));
  await failure(
    deadline(1, async () => {
      setTimeout(
        () =>
          sleep(1, 'slept')
            .then(String, (error) => error.name)
            .then((result) => (outcome = result)),
        50,
      );
      await sleep(60_000);
    }),
  );
  await until(() => outcome);
  await until(() => warnings.includes('ASYNCIO_CANCELLED_CONTEXT'));
});

console.log(JSON.stringify(await runTests()));
