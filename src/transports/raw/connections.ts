// Connects and accepts on raw sockets.
import { AGAIN } from '../../core/wait/wait.js';
import { type AddressInfo, getaddrinfo } from '../base/dns.js';
import { adopt, C, checkDescriptor, closedError, errnoOf, libc, setNonBlocking, systemError } from './libc.js';
import { type DescriptorWatch, hold, readiness, unwatch } from './poller.js';
import { AddressSlot, encodeAddress, encodeNumeric, formatAddress, type RawAddress } from './sockaddr.js';
import { socketOption } from './sockets.js';
import { againOrThrow, whenReady } from './when-ready.js';

async function lookUp(fd: number, family: number, { host = '', port = 0 }: RawAddress): Promise<Buffer> {
  let closed = false;
  const watch: DescriptorWatch = { fd, events: 0, onReady() {}, onFailure() {}, onClose: () => (closed = true) };
  hold(watch);
  try {
    const [first] = (await getaddrinfo(host, 0, { family: family === C.AF_INET ? 4 : 6 })) as [AddressInfo];
    if (closed) throw closedError('sockConnect', fd);
    return encodeNumeric('sockConnect', family, { host: first.host, port });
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
