// The addresses of the simulated network, and the errors about them.
import { constants } from 'node:os';

/** One end of a socket. A Unix socket has its path as the `address`, and no port. */
export interface Address {
  readonly address: string;
  readonly port?: number | undefined;
}

export const familyOf = (address: string): 4 | 6 => (address.includes(':') ? 6 : 4);
export const isLoopback = (address: string): boolean => address.startsWith('127.') || address === '::1';
export const isWildcard = (address: string): boolean => address === '0.0.0.0' || address === '::';
export const loopbackOf = (address: string): string => (familyOf(address) === 6 ? '::1' : '127.0.0.1');

/** What Node's `address()` gives. */
export function addressInfo({ address, port }: Address): { address?: string; family?: string; port?: number } {
  return port === undefined ? {} : { address, family: `IPv${familyOf(address)}`, port };
}

/** An error in the shape of those that Node makes of the kernel's. */
export function kernelError(syscall: string, code: string, where?: Address): NodeJS.ErrnoException {
  const place = where === undefined ? '' : ` ${where.address}${where.port === undefined ? '' : `:${where.port}`}`;
  const errno = -(Reflect.get(constants.errno, code) ?? 0);
  return Object.assign(new Error(`${syscall} ${code}${place}`), { errno, code, syscall, ...where });
}
