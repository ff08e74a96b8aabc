import type { Duplex } from 'node:stream';
import type { ConnectionOptions } from 'node:tls';
import { InvalidStateError } from '../../core/errors.js';
import { detached } from '../../core/scope/context.js';
import { checkTime, show } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { checkAddress, checkFamily, checkHost, checkPort, warnUnlessHost } from '../base/address.js';
import { checkFactory } from '../base/base-transport.js';
import { type LookupOptions, resolveHost } from '../base/dns.js';
import { isSocket } from '../base/extra-info.js';
import { socketOn } from '../base/network.js';
import { nodeStream } from '../base/node.js';
import { checkpoint } from '../base/waiting.js';
import { type Protocol, Transport } from '../byte-stream/transport.js';
import { checkNoStrayTls, checkTls, clientHandshaker, handshake, type TlsTimeouts } from '../tls/handshake.js';
import { dial, interleave, whenConnected } from './dial.js';

/** How to connect. Give `host` and `port`, or else one of `path`, `socket` and `fd`. */
export interface ConnectOptions extends LookupOptions, TlsTimeouts {
  /** A name or an IP address. */
  host?: string | undefined;
  port?: number | undefined;
  /** The path of a Unix socket. */
  path?: string | undefined;
  /** A `net.Socket`, connected or connecting, or any other `Duplex`. The connection takes it over. */
  socket?: Duplex | undefined;
  /** The descriptor of a connected socket. The connection takes it over. */
  fd?: number | undefined;
  /** True, or Node's TLS options. The certificate and the host name are verified unless these say otherwise. */
  tls?: boolean | ConnectionOptions | undefined;
  /** Milliseconds before the next address is tried as well. The default is 250. With `null`, they take turns. */
  happyEyeballsDelay?: number | null | undefined;
  /** Where to connect from: a host, or a host and a port. */
  localAddress?: string | { host: string; port?: number | undefined } | undefined;
}

const HAPPY_EYEBALLS_DELAY = 250;
const HOST_OPTIONS = ['family', 'lookup', 'localAddress', 'happyEyeballsDelay'];
const OPTIONS = ['host', 'port', 'path', 'socket', 'fd', 'tls', 'tlsHandshakeTimeout', 'tlsShutdownTimeout'];
const REMEDIES = {
  timeout: 'Wrap the call in timeout(ms, () => ...).',
  signal: 'Wrap the call in cancelOn(signal, () => ...).',
  keepAlive: "Call getExtraInfo('socket').setKeepAlive(true) on the connection.",
  localPort: 'Write { localAddress: { host, port } }.',
  servername: 'Write { tls: { servername } }.',
  serverHostname: 'Write { tls: { servername } }.',
  rejectUnauthorized: 'Write { tls: { rejectUnauthorized } }.',
};

async function dialHost(action: string, options: ConnectOptions): Promise<Duplex> {
  const { host, port, localAddress, happyEyeballsDelay: delay = HAPPY_EYEBALLS_DELAY } = options;
  checkHost(action, host);
  checkPort(action, port, 1);
  checkFamily(action, options.family);
  if (delay !== null) checkTime(`The happyEyeballsDelay of ${action}`, delay);
  const local = typeof localAddress === 'string' ? { host: localAddress } : localAddress;
  if (local !== undefined) {
    checkHost(`The localAddress of ${action}`, local?.host);
    checkPort(`The localAddress of ${action}`, local.port ?? 0);
  }

  const sources = local && (await resolveHost(local.host, local.port ?? 0, options));
  const targets = interleave(await resolveHost(host, port, options)).flatMap((target) => {
    if (sources === undefined) return target;
    const source = sources.find(({ family }) => family === target.family);
    return source === undefined ? [] : { ...target, localAddress: source.host, localPort: source.port };
  });
  if (targets.length > 0) return await dial(`${host}:${port}`, targets, Math.max(delay ?? Infinity, 0));
  throw new RangeError(`${action} cannot reach ${host} from ${local?.host}. Pass a localAddress of the same family.`);
}

async function openSocket(action: string, options: ConnectOptions): Promise<Duplex> {
  const { path, socket, fd } = options;
  if (path !== undefined) return await dial(path, [{ path }], Infinity);
  if (fd === undefined && socket === undefined) return await dialHost(action, options);
  if (fd === undefined && !(socket instanceof nodeStream().Duplex)) {
    throw new TypeError(`${action} got the socket ${show(socket)}. Pass a net.Socket or another Duplex.`);
  }
  if (socket !== undefined && isSocket(socket) && socket.pending && !socket.connecting && !socket.destroyed) {
    throw new InvalidStateError(`${action} got a socket that is not connected. Call its connect, or pass an address.`);
  }
  await checkpoint();
  const adopted = socket ?? detached(() => socketOn(fd as number, 'readwrite'));
  return await whenConnected(isSocket(adopted) ? adopted.setNoDelay() : adopted);
}

/**
 * {@link createConnection} under the name of the public function that calls it, which may have `ownOptions`.
 * @internal
 */
export async function openTransport<P extends Protocol>(
  action: string,
  protocolFactory: () => P,
  options: ConnectOptions,
  ownOptions: readonly string[] = [],
): Promise<[Transport, P]> {
  checkAddress(action, options);
  checkTls(action, options);
  checkNoStrayTls(action, options);
  checkOptionNames(action, options, [...OPTIONS, ...HOST_OPTIONS, ...ownOptions], REMEDIES);
  warnUnlessHost(action, options, HOST_OPTIONS);
  const { host, tls, tlsShutdownTimeout } = options;
  const handshaker = tls ? clientHandshaker(tls === true ? {} : tls, host) : undefined;
  let socket = await openSocket(action, options);
  try {
    if (handshaker) socket = await handshake(socket, handshaker, options);
    const protocol = protocolFactory();
    return [new Transport(socket, protocol, { mode: 'readwrite', host, tlsShutdownTimeout }).start(), protocol];
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

/**
 * Connects, and gives the transport and a protocol from `protocolFactory`, whose `connectionMade` has been called.
 * If it fails or is cancelled, no socket stays open.
 */
export async function createConnection<P extends Protocol>(
  protocolFactory: () => P,
  options: ConnectOptions,
): Promise<[Transport, P]> {
  checkFactory('createConnection', protocolFactory);
  return await openTransport('createConnection', protocolFactory, options);
}
