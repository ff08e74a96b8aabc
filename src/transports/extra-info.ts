import type { Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import type { CipherNameAndProtocol, PeerCertificate, TLSSocket } from 'node:tls';

/** One end of a TCP or UDP socket. */
export interface SocketAddress {
  host: string;
  port: number;
}

/** What `getExtraInfo` knows, by name. */
export interface ExtraInfo {
  /** The peer's address, on TCP. */
  peername: SocketAddress;
  /** Our own address, on TCP. */
  sockname: SocketAddress;
  /** Node's socket, for options such as `setKeepAlive`. Do not read from it or write to it. */
  socket: Socket;
  /** The Node stream under a pipe. */
  pipe: Readable | Writable;
  /** Node's TLS socket. */
  sslObject: TLSSocket;
  /** The peer's certificate, if it sent one. */
  peercert: PeerCertificate;
  /** The cipher and the version of TLS. */
  cipher: CipherNameAndProtocol;
  /** The protocol that ALPN agreed on. */
  alpnProtocol: string;
}

/** @internal */
export function addressOf(host: string | undefined, port: number | undefined): SocketAddress | undefined {
  return host === undefined || port === undefined ? undefined : { host, port };
}

/** @internal */
export function isTls(stream: unknown): stream is TLSSocket {
  return (stream as Partial<TLSSocket> | undefined)?.encrypted === true;
}

/** @internal */
export function isSocket(stream: object): stream is Socket {
  return 'remotePort' in stream;
}

/** @internal */
export function extraInfoOf(stream: Readable | Writable, name: string): unknown {
  if (name === 'pipe') return stream;
  if (!isSocket(stream)) return undefined;
  if (name === 'socket') return stream;
  if (name === 'peername') return addressOf(stream.remoteAddress, stream.remotePort);
  if (name === 'sockname') return addressOf(stream.localAddress, stream.localPort);
  if (!isTls(stream)) return undefined;
  if (name === 'sslObject') return stream;
  if (name === 'cipher') return stream.getCipher();
  if (name === 'alpnProtocol') return stream.alpnProtocol || undefined;
  const certificate = name === 'peercert' ? stream.getPeerCertificate() : undefined;
  return certificate?.raw && certificate;
}
