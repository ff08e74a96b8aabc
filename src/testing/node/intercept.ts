// Turns Node's own ways onto the network aside, for code that runs on a simulated machine and for no other.
// The library, Node's HTTP and other packages all come through here, so each is either simulated or refused.
import { createHook, type HookCallbacks } from 'node:async_hooks';
import childProcess from 'node:child_process';
import dgram from 'node:dgram';
import dns from 'node:dns';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import tls from 'node:tls';
import workerThreads from 'node:worker_threads';
import { enteredScope } from '../../core/scope/context.js';
import { systemError } from '../../transports/base/node.js';
import { simulation } from '../../transports/base/simulated.js';
import { VirtualTimeout } from '../clock/virtual-timeout.js';
import { type Machine, machines } from '../network/machine.js';
import { Patches } from '../patches.js';
import { SimulatedDatagramSocket } from './datagram-socket.js';
import { divert } from './divert.js';
import { socketArguments } from './emitters.js';
import { onServerEvent } from './http-timeouts.js';
import { type ListenRequest, listenOn } from './listener.js';
import { interceptRandom } from './random.js';
import { lookup, lookupService } from './resolver.js';
import { type ConnectRequest, SocketDriver } from './stream-socket.js';
import { interceptTls, secure } from './tls.js';
import { interceptUndici } from './undici.js';

const OWNER = Symbol('the machine that made the request');
const LOOKUP_REQUESTS = new Set(['GETADDRINFOREQWRAP', 'GETNAMEINFOREQWRAP', 'QUERYWRAP']);
const USE_A_MOCK = 'Put a mock in its place.';
/** Options of `connect` and `listen` that the simulation has no model of. */
const UNKNOWN_OPTIONS = ['blockList', 'readableAll', 'writableAll'];
const OPEN_INSIDE = 'Open it inside the host that uses it, by a host and a port.';

export const INTERCEPTS: Patches = new Patches((patches) => {
  interceptStreams(patches);
  interceptDatagrams(patches);
  interceptLookups(patches);
  interceptHttp(patches);
  refuseTheRest(patches);
  watchCopiedLookups(patches);
  interceptTls(patches);
  interceptUndici(patches);
  interceptRandom(patches);
  simulation.current = () => {
    const machine = machines.getStore();
    return (
      machine && {
        refuse: machine.refuse,
        setTimeout: (fn, ms) => new VirtualTimeout(fn, ms),
        secure: (socket, options, done) => machine.soon('a TLS handshake ends', () => done(secure(socket, options))),
      }
    );
  };
  patches.onRemoval(() => {
    simulation.current = undefined;
    machines.disable();
  });
});

function refuse(patches: Patches, owner: object, names: string[], what: string, remedy: string): void {
  for (const name of names) divert(patches, owner, name, (machine) => machine.refuse(what, remedy));
}

/** A loop of its own would not keep the simulation's time or order. */
function checkLoop(machine: Machine): Machine {
  if (enteredScope()?.scheduler === machine.fabric.scheduler) return machine;
  return machine.refuse('A run inside a simulation', 'Call its main function directly.');
}

function checkRequest(machine: Machine, request: ConnectRequest | ListenRequest): void {
  const unknown = UNKNOWN_OPTIONS.find((name) => Reflect.get(request, name));
  if (unknown !== undefined) machine.refuse(`The option ${unknown}`, 'Leave it out for the test.');
  const port = Number(request.port ?? 0);
  if (request.path || (Number.isInteger(port) && port >= 0 && port <= 65_535)) return;
  const message = `The port ${request.port} is not valid. Pass a whole number from 0 to 65535.`;
  throw Object.assign(new RangeError(message), { code: 'ERR_SOCKET_BAD_PORT' });
}

function interceptStreams(patches: Patches): void {
  divert(patches, net.Socket.prototype, 'connect', (machine, args: unknown[], socket) => {
    if (socket instanceof tls.TLSSocket) machine.refuse('A TLSSocket that is made with new', 'Call tls.connect.');
    const [request, onConnect] = socketArguments<ConnectRequest>(args);
    checkRequest(machine, { blockList: Reflect.get(socket, 'blockList'), ...request } as ConnectRequest);
    // This is how Node itself makes a closed socket fit to connect again.
    if (socket.destroyed) Reflect.get(socket, '_undestroy').call(socket);
    Reflect.deleteProperty(socket, 'write');
    if (onConnect !== undefined) socket.once('connect', onConnect);
    new SocketDriver(checkLoop(machine), socket).connect(request);
    return socket;
  });
  divert(patches, net.Server.prototype, 'listen', (machine, args: unknown[], server) => {
    const [request, onListening] = socketArguments<ListenRequest>(args);
    if ('fd' in request || 'handle' in request || '_handle' in request) machine.refuse('A descriptor', OPEN_INSIDE);
    checkRequest(machine, { ...request, blockList: Reflect.get(server, 'blockList') } as ListenRequest);
    if (server.listening)
      throw systemError('ERR_SERVER_ALREADY_LISTEN', 'The server is listening already. Close it first.');
    if (onListening !== undefined) server.once('listening', onListening);
    listenOn(checkLoop(machine), server, request);
    return server;
  });
  // A simulated socket has its own of these methods. Pipes, such as standard output, have no address.
  for (const name of ['_write', '_writev']) {
    divert(patches, net.Socket.prototype, name, (machine, _, socket, original) =>
      socket.remoteAddress === undefined && !socket.connecting
        ? original()
        : machine.refuse('A real connection', OPEN_INSIDE),
    );
  }
}

function interceptDatagrams(patches: Patches): void {
  divert(
    patches,
    dgram,
    'createSocket',
    (machine, [type, onMessage]: [dgram.SocketType | dgram.SocketOptions, (() => void)?]) => {
      const socket = new SimulatedDatagramSocket(checkLoop(machine), typeof type === 'string' ? { type } : type);
      return onMessage === undefined ? socket : socket.on('message', onMessage);
    },
  );
  refuse(patches, dgram.Socket.prototype, ['bind', 'connect', 'send'], 'A real UDP socket', OPEN_INSIDE);
}

function interceptLookups(patches: Patches): void {
  type Callback = Parameters<typeof lookup>[3];
  const promised = (ask: (done: Callback) => void, shape: (...results: unknown[]) => unknown): Promise<unknown> =>
    new Promise((resolve, reject) => ask((error, ...results) => (error ? reject(error) : resolve(shape(...results)))));

  divert(patches, dns, 'lookup', (machine, [name, ...rest]: [string, ...unknown[]]) => {
    const done = rest.pop() as Callback;
    lookup(checkLoop(machine), name, rest[0] as dns.LookupOptions, done);
  });
  divert(patches, dns, 'lookupService', (machine, args: [string, number, Callback], _, original) =>
    // Node refuses what is no address before it asks anybody.
    net.isIP(args[0]) ? lookupService(checkLoop(machine), ...args) : original(),
  );
  divert(patches, dns.promises, 'lookup', (machine, [name, options]: [string, dns.LookupOptions?]) =>
    promised(
      (done) => lookup(checkLoop(machine), name, options, done),
      (address, family) => (Array.isArray(address) ? address : { address, family }),
    ),
  );
  divert(patches, dns.promises, 'lookupService', (machine, [address, port]: [string, number]) =>
    promised(
      (done) => lookupService(checkLoop(machine), address, port, done),
      (hostname, service) => ({ hostname, service }),
    ),
  );
  const queries = Object.keys(dns.promises).filter((name) => /^(resolve|reverse)/.test(name));
  for (const owner of [dns, dns.promises, dns.Resolver.prototype, dns.promises.Resolver.prototype]) {
    refuse(patches, owner, queries, 'A query of a name server', 'Use getaddrinfo or dns.lookup.');
  }
}

/** A copy of `dns.lookup` that was made before the simulation cannot be turned aside, but its call can fail the run. */
function watchCopiedLookups(patches: Patches): void {
  const init = (_: number, type: string): void => {
    const machine = LOOKUP_REQUESTS.has(type) ? machines.getStore() : undefined;
    machine?.soon('a real look-up is seen', () =>
      machine.refuse('A real look-up', 'Call it as dns.lookup, not by a copy.'),
    );
  };
  const hook = createHook({ init, trackPromises: false } as HookCallbacks).enable();
  patches.onRemoval(() => hook.disable());
}

function interceptHttp(patches: Patches): void {
  // An agent may serve the whole process, but a connection belongs to one machine. The agent asks again, from anywhere,
  // with copies of the request's options.
  patches.intercept(http.Agent.prototype, 'getName', ([options = {}]: [{ [OWNER]?: number }?], original) => {
    const owner = options[OWNER] ?? machines.getStore()?.id;
    if (owner === undefined) return original();
    Reflect.set(options, OWNER, owner);
    return `${original()}:${owner}`;
  });
  for (const { prototype } of [http.Server, https.Server]) {
    divert(patches, prototype, 'emit', (machine, args: unknown[], server, original) => {
      onServerEvent(machine, server, args);
      return original();
    });
  }
}

function refuseTheRest(patches: Patches): void {
  refuse(patches, childProcess.ChildProcess.prototype, ['spawn'], 'A subprocess', USE_A_MOCK);
  refuse(patches, childProcess, ['spawnSync', 'execSync', 'execFileSync'], 'A subprocess', USE_A_MOCK);
  const construct = (Worker: typeof workerThreads.Worker, args: unknown[], subclass: NewableFunction): object =>
    machines.getStore()?.refuse('A thread', USE_A_MOCK) ?? Reflect.construct(Worker, args, subclass);
  patches.replace(workerThreads, 'Worker', new Proxy(workerThreads.Worker, { construct }));
}
