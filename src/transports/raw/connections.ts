import type { LookupAddress } from 'node:dns';
import { suspend } from '../../core/wait/suspend.js';
import { AGAIN } from '../../core/wait/wait.js';
import { adopt, C, checkDescriptor, closedError, errnoOf, libc, setNonBlocking, systemError } from './libc.js';
import { type DoneWatcher, hold, readiness, unwatch } from './poller.js';
import { AddressSlot, encodeAddress, encodeNumeric, formatAddress, type RawAddress } from './sockaddr.js';
import { socketOption } from './sockets.js';
import { againOrThrow, whenReady } from './when-ready.js';

async function lookUp(fd: number, family: number, { host = '', port = 0 }: RawAddress): Promise<Buffer> {
  const dns = process.getBuiltinModule('node:dns/promises');
  let closed = false;
  const watch: DoneWatcher = { fd, events: 0, onReady() {}, onFailure() {}, onClose: () => (closed = true) };
  hold(watch);
  try {
    const { address } = await suspend<LookupAddress>(
      (resolve, reject) => void dns.lookup(host, family === C.AF_INET ? 4 : 6).then(resolve, reject),
      { label: `the address of ${host}`, outside: true },
    );
    if (closed) throw closedError('sockConnect', fd);
    return encodeNumeric('sockConnect', family, { host: address, port });
  } finally {
    unwatch(watch);
  }
}

/**
 * Connects `fd`, and makes it non-blocking. A host name is looked up, and its first address of the socket's family used.
 * If cancelled, the kernel may still be connecting, so close the socket.
 */
export async function sockConnect(fd: number, address: RawAddress): Promise<void> {
  checkDescriptor('sockConnect', fd);
  const { family } = AddressSlot.of(fd);
  const bytes = encodeAddress('sockConnect', family, address) ?? (await lookUp(fd, family, address));
  let begun = false;
  await whenReady('sockConnect', fd, C.POLLOUT, (watch) => {
    let errno: number;
    if (begun) {
      if (readiness(watch) === 0) return AGAIN;
      errno = socketOption(fd, C.SO_ERROR);
    } else {
      begun = true;
      setNonBlocking(fd);
      errno = libc().connect(fd, bytes, bytes.length) < 0 ? libc().errno() : 0;
    }
    if (errno === errnoOf('EINPROGRESS')) return AGAIN;
    if (errno !== 0) throw systemError('connect', formatAddress(address), errno);
    return undefined;
  });
}

/**
 * Waits for a connection to the listening socket `fd`, which it makes non-blocking. Gives the new socket, which the
 * caller must `sockClose`, and the peer's address. If cancelled, no connection is taken.
 */
export async function sockAccept(fd: number): Promise<[fd: number, peer: RawAddress]> {
  checkDescriptor('sockAccept', fd);
  setNonBlocking(fd);
  return await whenReady<[number, RawAddress]>('sockAccept', fd, C.POLLIN, () => {
    const peer = new AddressSlot();
    const accepted = libc().accept(fd, peer.bytes, peer.length, 'int', C.SOCK_CLOEXEC);
    if (accepted >= 0) return [adopt(accepted), peer.decode()];
    // A client that gave up while it was queued is no fault of the server's.
    return libc().errno() === errnoOf('ECONNABORTED') ? AGAIN : againOrThrow('accept', fd);
  });
}
