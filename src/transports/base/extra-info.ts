// What `getExtraInfo` tells of a stream, and how the kinds of stream are told apart.
import type { Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import type { CipherNameAndProtocol, PeerCertificate, TLSSocket } from 'node:tls';

/** One end of a TCP or UDP socket. */
export interface SocketAddress {
  host: string;
  port: number;
}

/** What `getExtraInfo` knows, by name. It still knows once the connection has closed. */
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
export type KnownInfo = { [K in keyof ExtraInfo]?: ExtraInfo[K] | undefined };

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

/**
 * All that there is to know of `stream`. It is asked for in advance, because Node forgets it on closing.
 * @internal
 */
export function extraInfoOf(stream: Readable | Writable): KnownInfo {
  if (!isSocket(stream)) return { pipe: stream };
  const peername = addressOf(stream.remoteAddress, stream.remotePort);
  const info = { pipe: stream, socket: stream, peername, sockname: addressOf(stream.localAddress, stream.localPort) };
  if (!isTls(stream)) return info;
  const certificate = stream.getPeerCertificate();
  return {
    ...info,
    sslObject: stream,
    cipher: stream.getCipher(),
    alpnProtocol: stream.alpnProtocol || undefined,
    peercert: certificate?.raw && certificate,
  };
}

/** @internal */
export function infoNamed(info: object, name: string): unknown {
  return Object.hasOwn(info, name) ? (info as Record<string, unknown>)[name] : undefined;
}
