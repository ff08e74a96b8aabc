// TLS on the simulated network is plain text. A socket that asks for it only looks like a TLS socket to its own program,
// so a client and a server reach each other whether or not both have asked. No certificate is checked.
import { Socket } from 'node:net';
import tls from 'node:tls';
import type { Machine } from '../network/machine.js';
import type { Patches } from '../patches.js';
import { divert } from './divert.js';
import { override, socketArguments } from './emitters.js';

type SecureOptions = Pick<tls.ConnectionOptions, 'ALPNProtocols' | 'servername'>;

/** The two sides cannot negotiate, so each picks HTTP/1.1 if it offers that, and otherwise its first protocol. */
function protocolOf({ ALPNProtocols: offered }: SecureOptions): string | false {
  if (Array.isArray(offered))
    return offered.includes('http/1.1' as never) ? 'http/1.1' : String(offered[0] ?? '') || false;
  if (!(offered instanceof Uint8Array) || offered.length === 0) return false;
  // This is the wire format, with a length before each name.
  const names = Buffer.from(offered);
  return names.includes('http/1.1') ? 'http/1.1' : names.toString('latin1', 1, 1 + (names[0] as number));
}

/** Gives `socket` the members of a TLS socket whose handshake has succeeded. */
export function secure(socket: object, options: SecureOptions): tls.TLSSocket {
  const nothing = (): undefined => undefined;
  override(socket, {
    encrypted: true,
    authorized: true,
    authorizationError: null,
    alpnProtocol: protocolOf(options),
    servername: options.servername ?? false,
    getCertificate: () => ({}),
    getPeerCertificate: () => ({}),
    getPeerX509Certificate: nothing,
    getCipher: () => ({ name: 'NULL', standardName: 'TLS_NULL_WITH_NULL_NULL', version: 'TLSv1.3' }),
    getProtocol: () => 'TLSv1.3',
    getSession: nothing,
    isSessionReused: () => false,
    setServername: nothing,
    disableRenegotiation: nothing,
  });
  return socket as tls.TLSSocket;
}

/** Hands a new connection to a TLS server, but not to the listener with which Node would begin a handshake. */
export function acceptSecurely(server: tls.Server, socket: Socket): void {
  const listeners = server.rawListeners('connection').filter(({ name }) => name !== 'tlsConnectionListener');
  for (const listener of listeners) listener.call(server, socket);
  server.emit('secureConnection', secure(socket, server as SecureOptions));
}

export function interceptTls(patches: Patches): void {
  divert(patches, tls, 'connect', (machine: Machine, args: unknown[]) => {
    const [address, onSecure] = socketArguments<tls.ConnectionOptions>(args);
    const options: tls.ConnectionOptions = Object.assign({}, address, ...args.filter((one) => typeof one === 'object'));
    const socket = secure(options.socket ?? new Socket(options as object), options);
    const announce = (): void => {
      socket.emit('secure');
      socket.emit('secureConnect');
    };
    if (onSecure !== undefined) socket.once('secureConnect', onSecure);
    if (options.socket === undefined) {
      if (options.timeout) socket.setTimeout(options.timeout);
      socket.connect(options as { port: number });
    }
    if (socket.connecting) socket.once('connect', () => machine.soon('a TLS handshake ends', announce));
    else machine.soon('a TLS handshake ends', announce);
    return socket;
  });
}
