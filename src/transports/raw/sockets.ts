// The calls on raw sockets that never wait.
import { checkCount, checkOptions, show } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { adopt, C, checkDescriptor, checked, libc, openPair, systemError } from './libc.js';
import { unwatch, watchesOf } from './poller.js';
import { AddressSlot, encodeNumeric, formatAddress, type RawAddress } from './sockaddr.js';

/** The options of {@link socketpair}. */
export interface SocketpairOptions {
  /** A stream of bytes, which is the default, or separate messages. */
  type?: 'stream' | 'datagram' | undefined;
}

/** The options of {@link socket}. */
export interface SocketOptions extends SocketpairOptions {
  /** IPv4, which is the default, IPv6 or Unix. */
  family?: 4 | 6 | 'unix' | undefined;
}

function choose(what: string, value: unknown, choices: Record<string, number>): number {
  if (Object.hasOwn(choices, String(value))) return choices[String(value)] as number;
  throw new RangeError(`The ${what} got ${show(value)}. Pass one of ${Object.keys(choices).join(', ')}.`);
}

function typeOf(action: string, options: SocketpairOptions): number {
  libc(action);
  checkOptions(action, options, "{ type: 'datagram' }");
  return choose(`type of ${action}`, options.type ?? 'stream', { stream: C.SOCK_STREAM, datagram: C.SOCK_DGRAM });
}

/** @internal */
export function socketOption(fd: number, option: number): number {
  const value = new Int32Array(1);
  checked('getsockopt', fd, libc().getsockopt(fd, C.SOL_SOCKET, option, value, Uint32Array.of(value.byteLength)));
  return value[0] as number;
}

/** Opens a non-blocking socket that children do not inherit. The caller must `sockClose` it. Needs koffi. */
export function socket(options: SocketOptions = {}): number {
  const type = typeOf('socket', options);
  checkOptionNames('socket', options, ['family', 'type']);
  const { family = 4 } = options;
  const domain = choose('family of socket', family, { 4: C.AF_INET, 6: C.AF_INET6, unix: C.AF_UNIX });
  const fd = libc().socket(domain, type | C.SOCK_CLOEXEC, 0);
  if (fd < 0) throw systemError('socket', `of family ${family}`);
  return adopt(fd);
}

/** Opens two Unix sockets that are connected to each other, and are otherwise as from {@link socket}. */
export function socketpair(options: SocketpairOptions = {}): [number, number] {
  checkOptionNames('socketpair', options, ['type']);
  return openPair(typeOf('socketpair', options));
}

/**
 * Binds `fd` to a path, or to an IP address and a port, where 0 takes any free one.
 * As with Node's servers, a TCP port can be bound again while its old connections wind down.
 */
export function sockBind(fd: number, address: RawAddress): void {
  checkDescriptor('sockBind', fd);
  const bytes = encodeNumeric('sockBind', AddressSlot.of(fd).family, address);
  if (socketOption(fd, C.SO_TYPE) === C.SOCK_STREAM) {
    checked('setsockopt', fd, libc().setsockopt(fd, C.SOL_SOCKET, C.SO_REUSEADDR, Int32Array.of(1), 4));
  }
  if (libc().bind(fd, bytes, bytes.length) < 0) throw systemError('bind', formatAddress(address));
}

/** Makes `fd` a listening socket, on which up to `backlog` connections can wait for `sockAccept`. */
export function sockListen(fd: number, backlog = 511): void {
  checkDescriptor('sockListen', fd);
  checkCount('The backlog of sockListen', backlog);
  checked('listen', fd, libc().listen(fd, Math.min(backlog, 2 ** 31 - 1)));
}

/** The address that `fd` is bound to. */
export function sockAddress(fd: number): RawAddress {
  checkDescriptor('sockAddress', fd);
  return AddressSlot.of(fd).decode();
}

/** Ends one direction of a connection, or both. By default the peer reads the end of the data, and can still answer. */
export function sockShutdown(fd: number, direction: 'read' | 'write' | 'both' = 'write'): void {
  checkDescriptor('sockShutdown', fd);
  const how = choose('direction of sockShutdown', direction, { read: 0, write: 1, both: 2 });
  checked('shutdown', fd, libc().shutdown(fd, how));
}

/**
 * Closes `fd`. Its reader and writer are removed, and calls that wait on it reject with the code `EBADF`, so none can
 * reach the next socket to get its number.
 * @throws an error with the code `EBADF` if it is already closed.
 */
export function sockClose(fd: number): void {
  checkDescriptor('sockClose', fd);
  for (const watch of watchesOf(fd)) {
    unwatch(watch);
    watch.onClose();
  }
  checked('close', fd, libc().close(fd));
}
