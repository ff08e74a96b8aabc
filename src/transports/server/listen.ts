// Opens and closes the listening sockets of a server.
import type { Server as Listener, ListenOptions, Socket } from 'node:net';
import { detached } from '../../core/scope/context.js';
import { uncancellable } from '../../core/scope/nested.js';
import { type SetUp, suspend } from '../../core/wait/suspend.js';
import { checkCount, show } from '../../util/check.js';
import { checkAddress, checkFamily, checkHost, checkPort, checkReusePort, warnUnlessHost } from '../base/address.js';
import { type AddressInfo, type LookupOptions, resolveHost } from '../base/dns.js';
import { createListener, createSocket, isListening } from '../base/network.js';
import { codeOf, nodeFs } from '../base/node.js';
import { checkpoint } from '../base/waiting.js';

/** Where a server listens. Give `host` and `port`, or else one of `path`, `fd` and `socket`. */
export interface ListenAddress extends LookupOptions {
  /** A name, an address, or a list of them. It listens on every address of each. */
  host?: string | readonly string[] | undefined;
  /** With 0, the system picks one port for all the hosts. */
  port?: number | undefined;
  /** The path of a Unix socket. One that a dead process left behind is replaced. */
  path?: string | undefined;
  /** An inherited listening descriptor, which the server takes over. */
  fd?: number | undefined;
  /** A `net.Server` that is listening, which the server takes over. */
  socket?: Listener | undefined;
  /** How many connections may wait to be accepted. The default is 511, or the system's maximum for an `fd`. */
  backlog?: number | undefined;
  /** Lets several processes listen on the port. It needs Node 22.12 or later. */
  reusePort?: boolean | undefined;
}

/** @internal */
export const BACKLOG = 511;
/** The kernel lowers this to its own limit, which is also what systemd asks for. */
const LARGEST_BACKLOG = 2 ** 31 - 1;
/** A port that is free on the first address may be in use on another. */
const PORT_ATTEMPTS = 10;

/** @internal */
export function checkListenAddress(action: string, address: ListenAddress): void {
  checkAddress(action, address);
  const { host, port, socket, backlog } = address;
  if ((host ?? port) !== undefined) {
    for (const one of Array.isArray(host) && host.length > 0 ? host : [host]) checkHost(action, one);
    checkPort(action, port);
  }
  if (socket !== undefined && !isListening(socket)) {
    throw new TypeError(
      `${action} needs a listening net.Server as its socket but got ${show(socket)}. Or pass { fd }.`,
    );
  }
  if (backlog !== undefined) checkCount(`The backlog of ${action}`, backlog);
  checkFamily(action, address.family);
  checkReusePort(action, address.reusePort);
  warnUnlessHost(action, address, ['family', 'lookup', 'reusePort']);
}

/**
 * Listens on all of `address`, or on none of it if that fails or is cancelled.
 * @internal
 */
export async function listen(address: ListenAddress, accept: (socket: Socket) => void): Promise<Listener[]> {
  const { host = [], port = 0, path, fd, socket, reusePort = false } = address;
  const backlog = Math.min(address.backlog ?? (fd === undefined ? BACKLOG : Infinity), LARGEST_BACKLOG);
  const open: Open = (options) => openListener(options, backlog, accept);
  if (socket !== undefined) return [socket.on('connection', (client) => accept(client.setNoDelay()))];
  if (fd !== undefined) return [await open({ fd })];
  if (path !== undefined) return [await listenOnPath(path, open)];

  const targets = new Map<string, Target>();
  for (const name of [host].flat()) {
    const found = await resolveHost(name, port, address);
    for (const one of found) targets.set(one.host, { ...one, optional: found.length > 1 });
  }
  for (let attempt = 1; ; attempt++) {
    try {
      return await listenOnAll([...targets.values()], (options) => open({ ...options, reusePort }));
    } catch (error) {
      if (port !== 0 || codeOf(error) !== 'EADDRINUSE' || attempt === PORT_ATTEMPTS) throw error;
    }
  }
}

/** @internal */
export function portOf(listener: Listener | undefined): number {
  const address = listener?.address();
  return (typeof address === 'object' && address?.port) || 0;
}

/**
 * Gives the function that closes `listener`. Node then removes whatever lies at its path, even the socket of a server
 * that has replaced it. So that is held under a second name, and put back.
 * @internal
 */
export function closerOf(listener: Listener): () => void {
  const path = listener.address();
  if (typeof path !== 'string' || path.startsWith('\0') || process.platform === 'win32') return () => listener.close();
  const { linkSync, lstatSync, unlinkSync } = nodeFs();
  const identify = (): string | undefined => {
    const stats = unlessItFails(() => lstatSync(path, { bigint: true }));
    return stats && `${stats.dev} ${stats.ino}`;
  };
  const ours = identify();
  return () => {
    const spare = identify() === ours ? undefined : `${path}.${crypto.randomUUID()}`;
    if (spare !== undefined) unlessItFails(() => linkSync(path, spare));
    listener.close();
    if (spare === undefined) return;
    unlessItFails(() => linkSync(spare, path));
    unlessItFails(() => unlinkSync(spare));
  };
}

function unlessItFails<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

type Open = (options: ListenOptions & { fd?: number; reusePort?: boolean }) => Promise<Listener>;
/** A name often has an IPv6 address on a machine that has no IPv6. Such an address is optional. */
type Target = AddressInfo & { optional: boolean };

async function listenOnAll(targets: Target[], open: Open): Promise<Listener[]> {
  const listeners: Listener[] = [];
  let skipped: unknown;
  for (const { host, port, family, optional } of targets) {
    try {
      listeners.push(await open({ host, port: port || portOf(listeners[0]), ipv6Only: family === 6 }));
    } catch (error) {
      skipped = error;
      if (optional && (codeOf(error) === 'EADDRNOTAVAIL' || codeOf(error) === 'EAFNOSUPPORT')) continue;
      for (const listener of listeners) listener.close();
      throw error;
    }
  }
  if (listeners.length === 0) throw skipped;
  return listeners;
}

async function listenOnPath(path: string, open: Open): Promise<Listener> {
  try {
    return await open({ path });
  } catch (error) {
    if (codeOf(error) !== 'EADDRINUSE' || !(await isStale(path))) throw error;
    nodeFs().rmSync(path, { force: true });
    return await open({ path });
  }
}

/** Whether `path` is a socket on which nobody listens. */
async function isStale(path: string): Promise<boolean> {
  if (path.startsWith('\0') || !nodeFs().lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return false;
  const probe = detached(() => createSocket().connect({ path }));
  const answer = new Promise<boolean>((resolve) => {
    probe.on('connect', () => resolve(false)).on('error', (error) => resolve(codeOf(error) === 'ECONNREFUSED'));
  });
  try {
    return await suspend<boolean>((resolve) => void answer.then(resolve), { label: path, outside: true });
  } finally {
    probe.destroy();
  }
}

/** Node binds a tick after `listen`, and some versions do so even after a `close`. So a cancellation waits for that. */
async function openListener(
  options: ListenOptions,
  backlog: number,
  accept: (socket: Socket) => void,
): Promise<Listener> {
  await checkpoint();
  const listener = detached(() => createListener(accept));
  const begin: SetUp<void> = (resolve, reject) => {
    listener.on('error', reject).once('listening', resolve);
    // With a descriptor, Node reads the backlog only from the second argument.
    detached(() => listener.listen({ ...options, backlog }, backlog));
  };
  await uncancellable(() => suspend(begin, { label: 'a socket to listen', outside: true }));
  try {
    await checkpoint();
    return listener;
  } catch (error) {
    listener.close();
    throw error;
  }
}
