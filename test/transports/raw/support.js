import { readdirSync } from 'node:fs';
import { sockAddress, sockBind, sockClose, socket, socketpair, sockListen } from 'asyncio-ts/lowlevel';

export const openDescriptors = () => readdirSync('/proc/self/fd').length;

/** Two connected sockets, closed after the test. */
export function pair(t, options) {
  const fds = socketpair(options);
  t.after(() => fds.forEach(sockClose));
  return fds;
}

/** A socket that is closed after the test. */
export function open(t, options) {
  const fd = socket(options);
  t.after(() => sockClose(fd));
  return fd;
}

/** Makes `fd` listen on loopback, and gives its address. */
export function listen(fd, address = { host: '127.0.0.1', port: 0 }) {
  sockBind(fd, address);
  sockListen(fd);
  return sockAddress(fd);
}
