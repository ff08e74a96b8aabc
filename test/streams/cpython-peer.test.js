import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { connect, StreamServer } from 'asyncio-ts';
import { certificates } from '../support/certificates.js';
import { needs } from '../support/needs.js';
import { python } from '../support/python.js';
import { anyPort, host, io } from '../support/sockets.js';

const options = { ...needs('openssl'), ...needs('CPython 3.13', python !== undefined) };

function startPeer(role, mode, ...rest) {
  const { ca, cert, key } = certificates().files;
  const script = fileURLToPath(new URL('peer.py', import.meta.url));
  return promisify(execFile)(python, [script, role, mode, ca, cert, key, ...rest], { timeout: 60_000 });
}

for (const mode of ['plain', 'tls', 'upgrade']) {
  test(
    `CPython's asyncio is our client (${mode})`,
    options,
    io(async () => {
      const reverse = async (stream) => {
        const size = Number(`${await stream.readline()}`);
        stream.write('go\n');
        if (mode === 'upgrade') await stream.startTls(certificates().server);
        await stream.write((await stream.readexactly(size)).reverse());
        await stream.close();
      };
      const server = new StreamServer(reverse, { ...anyPort, tls: mode === 'tls' && certificates().server });
      await server.startServing();
      assert.equal((await startPeer('client', mode, `${server.port}`)).stderr, '');
      await server.close();
    }),
  );

  test(
    `CPython's asyncio is our server (${mode})`,
    options,
    io(async () => {
      const { ca } = certificates();
      const peer = startPeer('server', mode);
      const port = Number((await once(peer.child.stdout, 'data'))[0]);
      const stream = await connect({ host, port, tls: mode === 'tls' && { ca } });
      const block = randomBytes(1_000_000);
      await stream.write(`${block.length}\n`);
      assert.equal(`${await stream.readline()}`, 'go\n');
      if (mode === 'upgrade') await stream.startTls({ ca });
      await stream.write(block);
      assert.ok((await stream.read()).equals(block.reverse()));
      await stream.close();
      assert.equal((await peer).stderr, '');
    }),
  );
}
