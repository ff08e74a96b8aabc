import type { Socket, SocketOptions } from 'node:dgram';
import { detached } from '../../core/scope/context.js';
import { suspend } from '../../core/wait/suspend.js';
import { checkOptions } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { checkFamily, checkHost, checkPort, checkReusePort } from '../base/address.js';
import { checkFactory } from '../base/base-transport.js';
import { type AddressInfo, type LookupOptions, resolveHost } from '../base/dns.js';
import type { SocketAddress } from '../base/extra-info.js';
import { createDatagramSocket } from '../base/network.js';
import { ignore } from '../base/node.js';
import { type DatagramProtocol, DatagramTransport } from './datagram-transport.js';

/** The options of {@link createDatagramEndpoint}. */
export interface DatagramOptions extends LookupOptions {
  /** Where to bind. By default the system picks a port. */
  local?: SocketAddress | undefined;
  /** The one peer to talk to. Without it, each `sendto` names its own. */
  remote?: SocketAddress | undefined;
  /** Lets several processes bind the port. It needs Node 22.12 or later. */
  reusePort?: boolean | undefined;
  /** Allows sending to a broadcast address. */
  allowBroadcast?: boolean | undefined;
}

const ACTION = 'createDatagramEndpoint';
const WHERE = 'Write { local: { host, port } } or { remote: { host, port } }.';
const REMEDIES = { host: WHERE, port: WHERE, type: 'Write family: 4 or family: 6.' };

interface Route {
  family: 4 | 6;
  local: AddressInfo | undefined;
  remote: AddressInfo | undefined;
}

/** The ways to pair the two addresses. IPv4 is first, as nothing tells a UDP endpoint that it chose the wrong one. */
async function routesOf(options: DatagramOptions): Promise<Route[]> {
  const { local, remote } = options;
  const locals = local && (await resolveHost(local.host, local.port, options));
  const remotes = remote && (await resolveHost(remote.host, remote.port, options));
  const routes = (options.family ? [options.family] : ([4, 6] as const))
    .map((family) => {
      const pick = (addresses: AddressInfo[] | undefined) => addresses?.find((one) => one.family === family);
      return { family, local: pick(locals), remote: pick(remotes) };
    })
    .filter((route) => !local === !route.local && !remote === !route.remote);
  if (routes.length > 0) return routes;
  throw new RangeError(`${ACTION} cannot reach ${remote?.host} from ${local?.host}. Pass addresses of one family.`);
}

async function openSocket({ family, local, remote }: Route, options: DatagramOptions): Promise<Socket> {
  const { reusePort, lookup } = options;
  const settings = { type: `udp${family}`, reusePort } as SocketOptions;
  if (lookup !== undefined) {
    settings.lookup = (host, _, done) =>
      lookup(host, { family }, (error, found) =>
        done(error, (Array.isArray(found) ? found[0]?.address : found) ?? '', family),
      );
  }
  const socket = detached(() => createDatagramSocket(settings));
  const step = (begin: (done: (error?: Error) => void) => void): Promise<void> =>
    suspend(
      (resolve, reject) => {
        socket.on('error', reject);
        detached(() => begin((error) => (error ? reject(error) : resolve())));
      },
      { label: 'a UDP socket', outside: true, giveBack: ignore },
    );
  try {
    await step((done) => socket.bind({ port: local?.port ?? 0, ...(local && { address: local.host }) }, done));
    if (options.allowBroadcast) socket.setBroadcast(true);
    if (remote !== undefined) await step((done) => socket.connect(remote.port, remote.host, done));
    return socket;
  } catch (error) {
    socket.close();
    throw error;
  }
}

/**
 * Opens a UDP endpoint, and gives its transport and a protocol from `protocolFactory`, whose `connectionMade` has been
 * called. If it fails or is cancelled, no socket stays open.
 */
export async function createDatagramEndpoint<P extends DatagramProtocol>(
  protocolFactory: () => P,
  options: DatagramOptions = {},
): Promise<[DatagramTransport, P]> {
  checkFactory(ACTION, protocolFactory);
  checkOptions(ACTION, options, "{ local: { host: '127.0.0.1', port: 9999 } }");
  checkOptionNames(ACTION, options, ['local', 'remote', 'reusePort', 'allowBroadcast', 'family', 'lookup'], REMEDIES);
  checkFamily(ACTION, options.family);
  checkReusePort(ACTION, options.reusePort);
  for (const side of ['local', 'remote'] as const) {
    if (options[side] === undefined) continue;
    checkHost(`The ${side} address of ${ACTION}`, options[side]?.host);
    checkPort(`The ${side} address of ${ACTION}`, options[side].port, side === 'remote' ? 1 : 0);
  }
  const [first, second] = (await routesOf(options)) as [Route, Route?];
  const socket = await openSocket(first, options).catch((error: NodeJS.ErrnoException) => {
    if (second === undefined || (error.code !== 'EADDRNOTAVAIL' && error.code !== 'ENETUNREACH')) throw error;
    return openSocket(second, options);
  });
  try {
    const protocol = protocolFactory();
    return [new DatagramTransport(socket, protocol, options.remote?.host), protocol];
  } catch (error) {
    socket.close();
    throw error;
  }
}
