/// <reference types="node" preserve="true" />
export { type SetUp, type SuspendOptions, suspend } from './core/wait/suspend.js';
export { StreamReaderProtocol } from './streams/protocol.js';
export { subprocessExec, subprocessShell } from './subprocess/callbacks.js';
export type { SpawnOptions } from './subprocess/options.js';
export type { SubprocessProtocol, SubprocessTransport } from './subprocess/transport.js';
export type { BaseProtocol, BaseTransport, WriteBufferLimits } from './transports/base-transport.js';
export { type ConnectOptions, createConnection } from './transports/create-connection.js';
export { createDatagramEndpoint, type DatagramOptions } from './transports/create-datagram-endpoint.js';
export { createServer } from './transports/create-server.js';
export type { DatagramExtraInfo, DatagramProtocol, DatagramTransport } from './transports/datagram-transport.js';
export { type AddressInfo, getaddrinfo, getnameinfo, type LookupOptions } from './transports/dns.js';
export { createReadPipe, createWritePipe } from './transports/pipes.js';
export { sockAccept, sockConnect } from './transports/raw/connections.js';
export { sockRecv, sockRecvfrom, sockRecvfromInto, sockRecvInto } from './transports/raw/receive.js';
export { sockSend, sockSendall, sockSendfile, sockSendto } from './transports/raw/send.js';
export type { RawAddress } from './transports/raw/sockaddr.js';
export type { SocketOptions, SocketpairOptions } from './transports/raw/sockets.js';
export {
  sockAddress,
  sockBind,
  sockClose,
  socket,
  socketpair,
  sockListen,
  sockShutdown,
} from './transports/raw/sockets.js';
export { addReader, addWriter, removeReader, removeWriter } from './transports/raw/watchers.js';
export { addSignalHandler, removeSignalHandler, type Signal } from './transports/signals.js';
export { startTls } from './transports/start-tls.js';
export type { Protocol, Transport } from './transports/transport.js';
