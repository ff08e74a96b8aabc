import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { closeSync, constants, mkdtempSync, openSync, readSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { createWritePipe, subprocessShell } from 'asyncio-ts/lowlevel';
import { needs } from '../../support/needs.js';
import { afterPolls, until } from '../../support/until.js';
import { strictRun } from '../../support/virtual.js';

const check = (title, body) => test(title, needs('Linux', process.platform === 'linux'), () => strictRun(body));

async function openPipe() {
  const path = join(mkdtempSync(join(tmpdir(), 'pipe-')), 'fifo');
  execFileSync('mkfifo', [path]);
  const [reader, lost] = [openSync(path, constants.O_RDONLY | constants.O_NONBLOCK), []];
  const [transport] = await createWritePipe(
    () => ({ connectionLost: (error) => lost.push(error) }),
    openSync(path, 'w'),
  );
  rmSync(join(path, '..'), { recursive: true });
  return { reader, transport, lost };
}

check('a write pipe loses its connection when its reader goes, with no write', async () => {
  const { reader, transport, lost } = await openPipe();
  transport.write('unread');
  await afterPolls();
  assert.deepEqual(lost, []);
  closeSync(reader);
  await until(() => lost.length > 0);
  assert.deepEqual([lost, transport.isClosing()], [[null], true]);
});

check('the loss is an EPIPE if bytes were still to be sent', async () => {
  const { reader, transport, lost } = await openPipe();
  transport.write(Buffer.alloc(4 << 20));
  closeSync(reader);
  assert.equal((await until(() => lost[0])).code, 'EPIPE');
});

check('the reader still sees the end when the transport closes', async () => {
  const { reader, transport, lost } = await openPipe();
  transport.close();
  await until(() => lost.length > 0);
  assert.equal(readSync(reader, Buffer.alloc(1)), 0);
  closeSync(reader);
});

check('a child that closes its standard input is noticed while it runs', async () => {
  const lost = [];
  const protocol = { pipeConnectionLost: (fd, error) => lost.push([fd, error]) };
  const [transport] = await subprocessShell(() => protocol, 'exec sleep 60 <&-');
  await until(() => lost.length > 0);
  assert.deepEqual([lost, transport.getReturncode()], [[[0, null]], null]);
});
