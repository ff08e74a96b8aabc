import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readdirSync, readlinkSync, realpathSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { test } from 'node:test';
import { createTask, sleep, TimeoutError, timeout } from 'asyncio-ts';
import { sockClose, socketpair, sockRecv, sockSendall, sockSendfile, sockShutdown } from 'asyncio-ts/lowlevel';
import { scratchFolder } from '../../support/sockets.js';
import { strictRun } from '../../support/virtual.js';
import { pair } from './support.js';

const data = randomBytes(3e6);

function fileOfData(t) {
  const path = join(realpathSync(scratchFolder(t)), 'data');
  writeFileSync(path, data);
  return path;
}

function isOpen(path) {
  return readdirSync('/proc/self/fd').some((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`) === path;
    } catch {
      return false;
    }
  });
}

async function receiveAll(fd) {
  const chunks = [];
  for (let chunk = await sockRecv(fd, 1e6); chunk.length > 0; chunk = await sockRecv(fd, 1e6)) chunks.push(chunk);
  return Buffer.concat(chunks);
}

test('sockSendfile sends a file or a range of it, by path or by handle', (t) =>
  strictRun(async () => {
    const [[a, b], path] = [pair(t), fileOfData(t)];
    const received = createTask(() => receiveAll(b));
    assert.equal(await sockSendfile(a, path), data.length);
    assert.equal(await sockSendfile(a, path, { offset: data.length + 1 }), 0);
    assert.ok(!isOpen(path));
    const handle = await open(path);
    assert.equal(await sockSendfile(a, handle, { offset: 7, count: 300_000 }), 300_000);
    assert.ok((await handle.readFile()).equals(data), 'the handle is open, at its position');
    await handle.close();
    sockShutdown(a);
    assert.ok((await received).equals(Buffer.concat([data, data.subarray(7, 300_007)])));
  }));

test('a cancelled sockSendfile has sent a first part, closes its file and frees the socket', (t) =>
  strictRun(async () => {
    const [[a, b], path] = [pair(t), fileOfData(t)];
    await assert.rejects(
      timeout(50, () => sockSendfile(a, path)),
      TimeoutError,
    );
    assert.ok(!isOpen(path));
    const receiving = createTask(() => receiveAll(b));
    await sockSendall(a, 'end');
    sockShutdown(a);
    const received = await receiving;
    assert.ok(received.equals(Buffer.concat([data.subarray(0, received.length - 3), Buffer.from('end')])));
  }));

test('no other sender gets in between the pieces of a file', (t) =>
  strictRun(async () => {
    const [[a, b], path] = [pair(t), fileOfData(t)];
    const sending = createTask(() => sockSendfile(a, path).then(() => sockShutdown(a)));
    await sleep(0);
    const busy = { name: 'InvalidStateError', message: /sockSendfile is already sending/ };
    await assert.rejects(sockSendall(a, 'x'), busy);
    await assert.rejects(sockSendfile(a, path), busy);
    assert.ok((await receiveAll(b)).equals(data));
    await sending;
  }));

test('a file never goes to the next socket to get the number of one that was closed', (t) =>
  strictRun(async () => {
    const [a, b] = socketpair();
    let next;
    const slowFile = {
      async read() {
        [a, b].forEach(sockClose);
        next = pair(t);
        return { bytesRead: 1 };
      },
    };
    await assert.rejects(sockSendfile(a, slowFile, { count: 1 }), { code: 'EBADF' });
    assert.equal(next[0], a);
    sockShutdown(a);
    assert.equal((await receiveAll(next[1])).length, 0);
  }));

test('sockSendfile refuses bad input, and tells of a peer that has left', (t) =>
  strictRun(async () => {
    const [[a, b], path] = [pair(t), fileOfData(t)];
    await assert.rejects(sockSendfile(pair(t, { type: 'datagram' })[0], path), /needs a stream socket/);
    await assert.rejects(sockSendfile(a, 5), /sockSendfile needs a file/);
    await assert.rejects(sockSendfile(a, path, { offset: -1 }), /offset of sockSendfile/);
    await assert.rejects(sockSendfile(a, `${path}.missing`), { code: 'ENOENT' });
    await assert.rejects(sockSendfile(9999, path), { code: 'EBADF' });
    sockShutdown(b, 'both');
    await assert.rejects(sockSendfile(a, path), { code: 'EPIPE' });
  }));
