import type { ConnectionOptions, TlsOptions } from 'node:tls';
import { checkOptions, show } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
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

/** Ours, and those that Node reads when it puts TLS on a socket that is open. */
const OPTIONS = /* @__PURE__ */ `tls isServer tlsHandshakeTimeout tlsShutdownTimeout
  key cert ca pfx passphrase servername host rejectUnauthorized requestCert checkServerIdentity secureContext
  ALPNProtocols ALPNCallback SNICallback pskCallback pskIdentityHint minVersion maxVersion ciphers sigalgs ecdhCurve
  crl dhparam minDHSize honorCipherOrder secureOptions secureProtocol allowPartialTrustChain certificateCompression
  session sessionIdContext sessionTimeout ticketKeys requestOCSP enableTrace highWaterMark
  clientCertEngine privateKeyEngine privateKeyIdentifier`.split(/\s+/);
const REMEDIES = { serverHostname: 'Write servername.', serverSide: 'Write isServer.', ssl: 'Write tls.' };

/**
 * Checks the options and gives the function that does the upgrade, so that bad input leaves the connection as it was.
 * Its `takeUnread` gives the bytes that were received but not used, which the handshake reads first.
 * @internal
 */
export function prepareUpgrade(
  transport: Transport,
  options: StartTlsOptions,
): (takeUnread?: () => Buffer) => Promise<void> {
  checkOptions('startTls', options, '{ key, cert }');
  checkTls('startTls', options);
  checkOptionNames('startTls', options, OPTIONS, REMEDIES);
  const { settings } = transport;
  transport.checkUpgradable();
  const { tls, isServer = settings.accepted, ...direct } = options;
  const nodeOptions = { ...direct, ...(typeof tls === 'object' && tls) };
  const handshaker = isServer
    ? serverHandshaker('startTls', nodeOptions as TlsOptions)
    : clientHandshaker(nodeOptions as ConnectionOptions, settings.host);
  return (takeUnread) =>
    transport.upgrade((plain) => {
      const unread = takeUnread?.();
      if (unread?.length) plain.unshift(unread);
      return handshake(plain, handshaker, options);
    }, options.tlsShutdownTimeout);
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
