import type { Duplex } from 'node:stream';
import type { ConnectionOptions, TlsOptions } from 'node:tls';
import { InvalidStateError } from '../../core/errors.js';
import { checkOptions, show } from '../../util/check.js';
import { systemError } from '../base/node.js';
import { type Protocol, Transport } from '../byte-stream/transport.js';
import { checkTls, clientHandshaker, handshake, serverHandshaker, type TlsTimeouts } from './handshake.js';

type NodeTlsOptions = Omit<ConnectionOptions, 'pskCallback'> &
  Omit<TlsOptions, 'pskCallback'> & { pskCallback?: ConnectionOptions['pskCallback'] | TlsOptions['pskCallback'] };

/** The options of `startTls`: Node's TLS options, given directly or as `tls`, and ours. */
export interface StartTlsOptions extends NodeTlsOptions, TlsTimeouts {
  /** Node's TLS options, in the form that `openConnection` and `startServer` take. */
  tls?: NodeTlsOptions | true | undefined;
  /** Which side of the handshake this is. By default it is the server's if a server accepted the connection. */
  isServer?: boolean | undefined;
}

/**
 * Checks the options and gives the function that does the upgrade, so that bad input leaves the connection as it was.
 * @internal
 */
export function prepareUpgrade(
  transport: Transport,
  options: StartTlsOptions,
): (takeUnread?: () => Buffer) => Promise<void> {
  checkOptions('startTls', options, '{ key, cert }');
  checkTls('startTls', options);
  const { settings } = transport;
  if (settings.mode !== 'readwrite') {
    throw new InvalidStateError('startTls was called on a pipe. TLS needs a connection that goes both ways.');
  }
  transport.checkWritable('startTls');
  if (transport.adapter.upgrading) {
    throw new InvalidStateError('startTls was called during a handshake. Await the first call.');
  }
  const { tls, isServer = settings.accepted, ...direct } = options;
  const nodeOptions = { ...direct, ...(typeof tls === 'object' && tls) };
  const handshaker = isServer
    ? serverHandshaker('startTls', nodeOptions as TlsOptions)
    : clientHandshaker(nodeOptions as ConnectionOptions, settings.host);
  return (takeUnread) => {
    transport.adapter.tlsShutdownTimeout = options.tlsShutdownTimeout ?? transport.adapter.tlsShutdownTimeout;
    return upgrade(transport, (socket) => handshake(socket, handshaker, options), takeUnread);
  };
}

/**
 * Replaces the socket by what `wrap` makes of it. If this fails or is cancelled, the connection is closed.
 * @param takeUnread gives the bytes that were received but not used, for `wrap` to read first
 */
async function upgrade(
  transport: Transport,
  wrap: (socket: Duplex) => Promise<Duplex>,
  takeUnread: (() => Buffer) | undefined,
): Promise<void> {
  const { adapter } = transport;
  const plain = adapter.stream as Duplex;
  const closed = (when: string): Error =>
    transport.error ?? systemError('ECONNRESET', `The connection was closed ${when} the TLS handshake`);
  adapter.beginUpgrade();
  try {
    await transport.until('startTls', () => adapter.sender.confirmed || transport.lost);
    if (adapter.closing || plain.readableEnded) throw closed('before');
    adapter.detach();
    const unread = takeUnread?.();
    if (unread?.length) plain.unshift(unread);
    const secure = await wrap(plain);
    if (adapter.released) {
      secure.destroy();
      throw closed('during');
    }
    adapter.finishUpgrade(secure);
  } catch (error) {
    adapter.release(error as Error);
    throw error;
  }
}

/**
 * Upgrades a connection to TLS, and gives its transport, which from now on calls `protocol`.
 * Earlier writes go out plain, and later ones encrypted. If the handshake fails or is cancelled, the connection is closed.
 */
export async function startTls(
  transport: Transport,
  protocol: Protocol,
  options: StartTlsOptions = {},
): Promise<Transport> {
  if (!(transport instanceof Transport)) {
    throw new TypeError(`startTls needs a transport but got ${show(transport)}. Pass the one from connectionMade.`);
  }
  const begin = prepareUpgrade(transport, options);
  transport.setProtocol(protocol);
  const upgraded = begin();
  transport.resumeReading();
  await upgraded;
  return transport;
}
