/// <reference types="node" preserve="true" />
/// <reference lib="es2022.error" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
export { type SetUp, type SuspendOptions, suspend } from './core/wait/suspend.js';
export { addSignalHandler, removeSignalHandler, type Signal } from './signals/handlers.js';
export { StreamReaderProtocol } from './streams/protocol.js';
export { subprocessExec, subprocessShell } from './subprocess/callbacks.js';
export type { SpawnOptions } from './subprocess/spawn/options.js';
export { type SubprocessProtocol, SubprocessTransport } from './subprocess/transport.js';
export { type BaseProtocol, BaseTransport, type WriteBufferLimits } from './transports/base/base-transport.js';
export { type AddressInfo, getaddrinfo, getnameinfo, type LookupOptions } from './transports/base/dns.js';
export { createReadPipe, createWritePipe } from './transports/byte-stream/pipes.js';
export { type Protocol, Transport } from './transports/byte-stream/transport.js';
export { type ConnectOptions, createConnection } from './transports/client/create-connection.js';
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
export { createServer } from './transports/server/create-server.js';
export { startTls } from './transports/tls/start-tls.js';
export { createDatagramEndpoint, type DatagramOptions } from './transports/udp/create-datagram-endpoint.js';
export {
  type DatagramExtraInfo,
  type DatagramProtocol,
  DatagramTransport,
} from './transports/udp/datagram-transport.js';
