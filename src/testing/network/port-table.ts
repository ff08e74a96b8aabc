import { type Address, familyOf, isLoopback, isWildcard, kernelError } from './addresses.js';

/** What a socket asks to be bound to. */
export interface BindRequest extends Address {
  readonly ipv6Only?: boolean | undefined;
  readonly reusePort?: boolean | undefined;
}

/** The range from which Linux picks a port. */
const FIRST_PORT = 32_768;
const PORTS = 28_232;

function covers(bound: BindRequest, address: string): boolean {
  if (!isWildcard(bound.address)) return bound.address === address;
  return familyOf(bound.address) === familyOf(address) || (bound.address === '::' && !bound.ipv6Only);
}

/** Which socket has which port of one machine, for one protocol. */
export class PortTable<T> {
  readonly #ownAddress: string;
  readonly #bound = new Map<T, BindRequest>();
  #picked = 0;

  constructor(ownAddress: string) {
    this.#ownAddress = ownAddress;
  }

  /** Gives the address that `socket` now has. */
  bind(syscall: string, socket: T, request: BindRequest): Address {
    const bound = this.choose(syscall, request);
    this.#bound.set(socket, { ...request, ...bound });
    return bound;
  }

  /** Checks that an address is free. A port of 0 becomes a free one. */
  choose(syscall: string, request: BindRequest): Address {
    const { address } = request;
    const port = request.port === 0 ? this.#pickPort() : request.port;
    if (port !== undefined && !isWildcard(address) && !isLoopback(address) && address !== this.#ownAddress) {
      throw kernelError(syscall, 'EADDRNOTAVAIL', { address, port: request.port });
    }
    for (const other of this.#bound.values()) {
      const overlaps = other.port === port && (covers(other, address) || covers(request, other.address));
      if (overlaps && !(other.reusePort && request.reusePort))
        throw kernelError(syscall, 'EADDRINUSE', { address, port });
    }
    return { address, port };
  }

  unbind(socket: T): void {
    this.#bound.delete(socket);
  }

  /** The socket that gets what `from` sends to `target`. Those that share a port divide the senders among them. */
  find(target: Address, from: Address): T | undefined {
    const found = [...this.#bound].filter(([, bound]) => bound.port === target.port && covers(bound, target.address));
    return found[(from.port ?? 0) % found.length]?.[0];
  }

  #pickPort(): number {
    const taken = new Set([...this.#bound.values()].map(({ port }) => port));
    for (let tries = 0; tries < PORTS; tries++) {
      const port = FIRST_PORT + (this.#picked++ % PORTS);
      if (!taken.has(port)) return port;
    }
    throw kernelError('bind', 'EADDRINUSE');
  }
}
