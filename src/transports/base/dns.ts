// Name resolution, as cancellable waits.
import type { LookupAddress } from 'node:dns';
import type { LookupFunction } from 'node:net';
import { detached } from '../../core/scope/context.js';
import { suspend } from '../../core/wait/suspend.js';
import { checkOptions } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { checkFamily, checkHost, checkPort, type Family } from './address.js';
import type { SocketAddress } from './extra-info.js';
import { isIP, lookupService, systemLookup } from './network.js';
import { ignore, systemError } from './node.js';

/** How a host name becomes addresses. */
export interface LookupOptions {
  /** Only addresses of this IP version. */
  family?: Family | undefined;
  /** Takes the place of `dns.lookup`, as in `net.connect`. */
  lookup?: LookupFunction | undefined;
}

/** One address of a host. It can be passed as it is to `openConnection`. */
export interface AddressInfo extends SocketAddress {
  family: 4 | 6;
}

/**
 * Gives the addresses of `host` from the system's resolver, in its order, each with `port`.
 * If cancelled, it returns at once, and the answer is dropped when it comes.
 */
export async function getaddrinfo(host: string, port = 0, options: LookupOptions = {}): Promise<AddressInfo[]> {
  checkHost('getaddrinfo', host);
  checkPort('getaddrinfo', port);
  checkOptions('getaddrinfo', options, '{ family: 4 }');
  checkOptionNames('getaddrinfo', options, ['family', 'lookup']);
  checkFamily('getaddrinfo', options.family);
  return await resolveHost(host, port, options);
}

/**
 * {@link getaddrinfo} for a caller that has checked its own options.
 * @internal
 */
export async function resolveHost(host: string, port: number, options: LookupOptions): Promise<AddressInfo[]> {
  const { family = 0, lookup = systemLookup } = options;
  const found = await suspend<string | LookupAddress[]>(
    (resolve, reject) => {
      if (isIP(host)) return resolve(host);
      detached(() => lookup(host, { family, all: true }, (error, all) => (error ? reject(error) : resolve(all))));
    },
    { label: `the addresses of ${host}`, outside: true, giveBack: ignore },
  );
  const hosts = new Set(typeof found === 'string' ? [found] : found.map(({ address }) => address));
  const addresses = [...hosts]
    .map((address): AddressInfo => ({ host: address, port, family: address.includes(':') ? 6 : 4 }))
    .filter((address) => family === 0 || address.family === family);
  if (addresses.length > 0) return addresses;
  throw systemError('ENOTFOUND', `${host} has no ${family === 0 ? '' : `IPv${family} `}address`);
}

/**
 * Gives the names of an address's host and service.
 * If cancelled, it returns at once, and the answer is dropped when it comes.
 */
export async function getnameinfo(address: SocketAddress): Promise<{ host: string; service: string }> {
  checkOptions('getnameinfo', address, "{ host: '127.0.0.1', port: 80 }");
  checkHost('getnameinfo', address.host);
  checkPort('getnameinfo', address.port);
  return await suspend(
    (resolve, reject) =>
      detached(() =>
        lookupService(address.host, address.port, (error, host, service) =>
          error ? reject(error) : resolve({ host, service }),
        ),
      ),
    { label: `the name of ${address.host}`, outside: true, giveBack: ignore },
  );
}
