// The TLS handshake of either side, with its options and its time limit.

import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { ConnectionOptions, TLSSocket, TlsOptions, Server as TlsServer } from 'node:tls';
import { TimeoutError } from '../../core/errors.js';
import { suspend } from '../../core/wait/suspend.js';
import { setImmediate } from '../../host/node/timers.js';
import { checkTime, show } from '../../util/check.js';
import { warnIgnoredOption } from '../../util/options.js';
import { LoopContext } from '../base/loop-context.js';
import { isIP, isNodeSocket } from '../base/network.js';
import { ignore, nodeTls, systemError } from '../base/node.js';
import { simulation } from '../base/simulated.js';

/** The time limits of TLS, in milliseconds. */
export interface TlsTimeouts {
  /** How long the handshake may take. The default is 60,000. */
  tlsHandshakeTimeout?: number | undefined;
  /** How long a closing connection waits for a peer that neither reads nor answers. The default is 30,000. */
  tlsShutdownTimeout?: number | undefined;
}

/**
 * Starts a handshake on `socket`, and calls one of the two functions when it ends.
 * @internal
 */
export type Handshaker = (socket: Duplex, succeed: (secure: TLSSocket) => void, fail: (error: Error) => void) => void;

const HANDSHAKE_TIMEOUT = 60_000;
/** Node's own limit on a handshake cannot be turned off, so it is put out of the way. */
const NEVER = 2 ** 31 - 1;

/** @internal */
export function checkTls(action: string, options: TlsTimeouts & { tls?: unknown }): void {
  const { tls } = options;
  if (tls !== undefined && typeof tls !== 'boolean' && typeof tls !== 'object') {
    throw new TypeError(`The tls option of ${action} got ${show(tls)}. Pass true or Node's TLS options.`);
  }
  for (const name of ['tlsHandshakeTimeout', 'tlsShutdownTimeout'] as const) {
    const ms = options[name];
    if (ms === undefined) continue;
    checkTime(`The ${name} of ${action}`, ms);
    if (ms <= 0) throw new RangeError(`The ${name} of ${action} is ${ms}. Pass a time above 0.`);
  }
}

/**
 * Refuses TLS that is asked for as in Python or `node:tls`, since to ignore it would send secrets in the clear.
 * Warns of a handshake's limit that would have no effect.
 * @internal
 */
export function checkNoStrayTls(action: string, options: object): void {
  const given = options as Record<string, unknown>;
  const stray = ['ssl', 'key', 'cert', 'pfx', 'ca', 'secureContext'].find((name) => given[name]);
  if (given.tlsHandshakeTimeout !== undefined && !given.tls) {
    const remedy = 'Without the tls option the connection is plain text. Add tls, or give the limit to startTls.';
    warnIgnoredOption(action, 'tlsHandshakeTimeout', remedy);
  }
  if (stray === undefined) return;
  const remedy = stray === 'ssl' ? 'It is called tls here' : `Pass it as { tls: { ${stray} } }`;
  throw new TypeError(`${action} has no option ${stray}. ${remedy}.`);
}

/**
 * The client's side. `host` is the name that the certificate must have, unless the options give another.
 * @internal
 */
export function clientHandshaker(options: ConnectionOptions, host: string | undefined): Handshaker {
  const name = options.servername || options.host || host;
  // An address is checked against the certificate like a name, but may not be sent as one.
  const sent = name === undefined || isIP(name) || options.servername === '' ? '' : name;
  const simulated = simulation.current?.();
  if (simulated !== undefined)
    return (socket, succeed) => simulated.secure(socket, { ...options, servername: sent }, succeed);
  // Made now, so that a bad key is refused before the socket is touched.
  const secureContext = options.secureContext ?? nodeTls().createSecureContext(options);
  return (socket, succeed, fail) => {
    const secure = nodeTls().connect({
      ...options,
      secureContext,
      socket,
      servername: sent,
      ...(name && { host: name }),
    });
    secure.on('error', fail).once('secureConnect', () => succeed(secure));
  };
}

/**
 * The server's side. Only a `tls.Server` checks the certificates of clients, so each socket is handed to one.
 * @internal
 */
export function serverHandshaker(action: string, options: TlsOptions | true): Handshaker {
  if (options === true || !(options.cert || options.pfx || options.SNICallback || options.pskCallback)) {
    throw new TypeError(`${action} needs a certificate to serve TLS. Pass the TLS options { key, cert }.`);
  }
  if (options.handshakeTimeout !== undefined) {
    warnIgnoredOption(action, 'handshakeTimeout', 'Write tlsHandshakeTimeout, beside the tls option.');
  }
  const simulated = simulation.current?.();
  if (simulated !== undefined) return (socket, succeed) => simulated.secure(socket, options, succeed);
  const pending = new WeakMap<Duplex, { succeed: (secure: TLSSocket) => void; fail: (error: Error) => void }>();
  const waiterOf = (secure: TLSSocket) => pending.get((secure as unknown as { _parent: Socket })._parent);
  const server: TlsServer = nodeTls().createServer({ ...options, handshakeTimeout: NEVER });
  server.on('secureConnection', (secure) => waiterOf(secure)?.succeed(secure));
  server.on('tlsClientError', (error, secure) => {
    const refusal = secure.authorizationError as unknown as string | null;
    waiterOf(secure)?.fail(refusal ? systemError(refusal, `The client's certificate was refused: ${refusal}`) : error);
  });
  return (socket, succeed, fail) => {
    if (!isNodeSocket(socket)) throw new TypeError(`${action} can serve TLS only on a net.Socket.`);
    pending.set(socket, { succeed, fail });
    server.emit('connection', socket);
  };
}

/**
 * One handshake, with its time limit. Unless it succeeds, the socket is destroyed.
 * @returns a function that abandons it
 * @internal
 */
export function beginHandshake(
  context: LoopContext,
  socket: Duplex,
  handshaker: Handshaker,
  { tlsHandshakeTimeout: limit = HANDSHAKE_TIMEOUT }: TlsTimeouts,
  done: (outcome: TLSSocket | Error) => void,
): () => void {
  const { scheduler } = context;
  let over = false;
  const end = (outcome: TLSSocket | Error): void => {
    if (over) return;
    over = true;
    scheduler.clearTimer(timer);
    if (outcome instanceof Error) socket.destroy();
    else outcome.on('error', ignore);
    done(outcome);
  };
  const timer = scheduler.setTimer(scheduler.clock.now() + limit, {
    onTimer: () => end(new TimeoutError(`The TLS handshake took more than the tlsHandshakeTimeout of ${limit} ms`)),
    describe: () => 'a TLS handshake',
  });
  const hangUp = (): void => end(socket.errored ?? systemError('ECONNRESET', 'The TLS handshake was cut short'));
  // The TLS socket knows the better reason, so it gets a turn to give it.
  socket.on('error', ignore).once('close', () => over || setImmediate(() => setImmediate(hangUp)));
  // With half a connection, a handshake would wait out its time limit.
  socket.allowHalfOpen = false;
  try {
    if (socket.destroyed || socket.readableEnded) hangUp();
    else context.run(() => handshaker(socket, end, end));
  } catch (error) {
    end(error as Error);
  }
  return hangUp;
}

/**
 * Waits for a handshake. If it fails or is cancelled, the socket is destroyed.
 * @internal
 */
export async function handshake(socket: Duplex, handshaker: Handshaker, limits: TlsTimeouts): Promise<TLSSocket> {
  try {
    return await suspend<TLSSocket>(
      (resolve, reject) =>
        beginHandshake(new LoopContext(), socket, handshaker, limits, (outcome) =>
          outcome instanceof Error ? reject(outcome) : resolve(outcome),
        ),
      { label: 'a TLS handshake', outside: true, giveBack: (secure) => secure.destroy() },
    );
  } catch (error) {
    socket.destroy();
    throw error;
  }
}
