// Addresses, to and from C's `struct sockaddr`.
import { show } from '../../util/check.js';
import { C, checked, libc } from './libc.js';

/** Where a raw socket is: a host and port, or the path of a Unix socket, which is empty if it has none. */
export type RawAddress = { host: string; port: number; path?: never } | { path: string; host?: never; port?: never };

/** On macOS the structure starts with a byte for its length, and the family takes the second. */
const FAMILY_AT = globalThis.process?.platform === 'darwin' ? 1 : 0;
const LONGEST_PATH = globalThis.process?.platform === 'darwin' ? 103 : 107;
const PORT_AT = 2;
const PATH_AT = 2;
const ZONE_AT = 24;

function layoutOf(family: number): { size: number; hostAt: number } {
  return family === C.AF_INET ? { size: 16, hostAt: 4 } : { size: 28, hostAt: 8 };
}

/** Room for the kernel to write any address into. */
export class AddressSlot {
  readonly bytes: Buffer = Buffer.alloc(128);
  readonly length: Uint32Array = Uint32Array.of(128);

  /** The address that `fd` is bound to. */
  static of(fd: number): AddressSlot {
    const slot = new AddressSlot();
    checked('getsockname', fd, libc().getsockname(fd, slot.bytes, slot.length));
    return slot;
  }

  get family(): number {
    return this.bytes[FAMILY_AT] as number;
  }

  decode(): RawAddress {
    const { bytes, family } = this;
    if (family !== C.AF_INET && family !== C.AF_INET6) {
      // A name in Linux's abstract space starts with a NUL, and a path ends with one.
      return { path: bytes.toString('utf8', PATH_AT, this.length[0]).replace(/\0+$/, '') };
    }
    const text = Buffer.alloc(64);
    const host = libc().inet_ntop(family, bytes.subarray(layoutOf(family).hostAt), text, text.length);
    const zone = family === C.AF_INET6 ? bytes.readUInt32LE(ZONE_AT) : 0;
    return { host: zone === 0 ? host : `${host}%${zone}`, port: bytes.readUInt16BE(PORT_AT) };
  }
}

function encodePath(action: string, path: unknown): Buffer {
  if (typeof path !== 'string') throw new TypeError(`${action} on a Unix socket needs { path } but got ${show(path)}.`);
  if (path === '' || Buffer.byteLength(path) > LONGEST_PATH || path.includes('\0', 1)) {
    throw new RangeError(`${action} got the path ${show(path)}. Pass 1 to ${LONGEST_PATH} bytes, with no NUL inside.`);
  }
  const bytes = Buffer.from(`\0\0${path}`);
  bytes[FAMILY_AT] = C.AF_UNIX;
  return bytes;
}

/** `address` for a socket of `family`, or `undefined` if its host is not an IP address of that family. */
export function encodeAddress(action: string, family: number, address: RawAddress): Buffer | undefined {
  if (family === C.AF_UNIX) return encodePath(action, address?.path ?? address);
  if (typeof address?.host !== 'string' || !/^[^\0]+$/.test(address.host) || typeof address.port !== 'number') {
    throw new TypeError(
      `${action} got the address ${show(address)}. Pass one such as { host: '127.0.0.1', port: 80 }.`,
    );
  }
  if (address.port !== (address.port & 0xffff)) {
    throw new RangeError(`${action} got the port ${address.port}. Pass a whole number from 0 to 65535.`);
  }
  const { size, hostAt } = layoutOf(family);
  const [host = '', zone] = family === C.AF_INET6 ? address.host.split('%') : [address.host];
  const bytes = Buffer.alloc(size);
  if (libc().inet_pton(family, host, bytes.subarray(hostAt)) !== 1) return undefined;
  bytes[FAMILY_AT] = family;
  bytes.writeUInt16BE(address.port, PORT_AT);
  if (zone) bytes.writeUInt32LE(Number(zone) >>> 0 || libc().if_nametoindex(zone), ZONE_AT);
  return bytes;
}

/** {@link encodeAddress} for a call that looks up no names. */
export function encodeNumeric(action: string, family: number, address: RawAddress): Buffer {
  const bytes = encodeAddress(action, family, address);
  if (bytes !== undefined) return bytes;
  const kind = family === C.AF_INET ? 'IPv4' : 'IPv6';
  throw new RangeError(
    `${action} needs an ${kind} address but got ${show(address.host)}. Look it up with getaddrinfo.`,
  );
}

export function formatAddress({ host, port, path }: RawAddress): string {
  return path ?? `${host}:${port}`;
}
