// Looks up the names of simulated hosts, in the manner of `node:dns`.
import type { LookupAddress, LookupOptions } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import { familyOf, isLoopback } from '../network/addresses.js';
import type { Machine } from '../network/machine.js';

type LookupCallback = (error: Error | null, ...results: unknown[]) => void;

const SERVICES: Readonly<Record<number, string>> = { 22: 'ssh', 25: 'smtp', 53: 'domain', 80: 'http', 443: 'https' };

function notFound(machine: Machine, syscall: string, hostname: string): Error {
  const names = [...machine.fabric.sites.values()].map(({ name }) => name).join(', ');
  const message = `${syscall} ENOTFOUND ${hostname}. The simulation has only these hosts: ${names}.`;
  return Object.assign(new Error(message), { code: 'ENOTFOUND', syscall, hostname });
}

function addressOf(machine: Machine, name: string, family: unknown): string | undefined {
  const six = family === 6 || family === 'IPv6';
  if (isIP(name)) return name;
  if (name.toLowerCase() === 'localhost') return six ? '::1' : '127.0.0.1';
  return six ? undefined : machine.fabric.sites.get(name.toLowerCase())?.address;
}

export function lookup(
  machine: Machine,
  name: string,
  options: LookupOptions | number | undefined,
  done: LookupCallback,
): void {
  const { family, all } = typeof options === 'object' ? (options ?? {}) : { family: options, all: false };
  machine.soon(`the look-up of ${name} ends`, () => {
    const address = addressOf(machine, name, family);
    if (address === undefined) done(notFound(machine, 'getaddrinfo', name));
    else if (all) done(null, [{ address, family: familyOf(address) }]);
    else done(null, address, familyOf(address));
  });
}

export function lookupService(machine: Machine, address: string, port: number, done: LookupCallback): void {
  machine.soon(`the look-up of ${address} ends`, () => {
    const name = isLoopback(address) ? 'localhost' : machine.fabric.route(machine.site, address)?.name;
    if (name === undefined) done(notFound(machine, 'getnameinfo', address));
    else done(null, name, SERVICES[port] ?? `${port}`);
  });
}

/** Calls `use`, later, with the one address that a socket takes for `name`. An error of either goes to `fail`. */
export function withAddress(
  machine: Machine,
  name: string,
  options: { family?: number | undefined; lookup?: LookupFunction | undefined },
  use: (address: string) => void,
  fail: (error: Error) => void,
): void {
  const done = (error: Error | null, found: unknown): void => {
    try {
      if (error) throw error;
      use(Array.isArray(found) ? (found[0] as LookupAddress).address : (found as string));
    } catch (failure) {
      fail(failure as Error);
    }
  };
  const { family = 0, lookup: own } = options;
  if (own === undefined || isIP(name)) lookup(machine, name, family, done);
  else own(name, { family }, (error, found) => machine.soon(`the look-up of ${name} ends`, () => done(error, found)));
}
