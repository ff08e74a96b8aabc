// Puts undici, which is also behind Node's `fetch`, on the simulated network. Its sockets are simulated like any others.
// But its default agent and its long timers serve the whole process, and here each host and run needs its own.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Duplex } from 'node:stream';
import { VirtualTimeout } from '../clock/virtual-timeout.js';
import { type Machine, machines } from '../network/machine.js';
import type { Patches } from '../patches.js';
import { divert } from './divert.js';

interface Agent {
  dispatch(...args: unknown[]): unknown;
  request(options: object): Promise<unknown>;
}
type AgentClass = new (options: unknown) => Agent;

/** What undici uses for every limit above a second. One real timer serves all of them. */
interface FastTimer {
  _onTimeout(argument: unknown): void;
  _idleTimeout: number;
  _timerArg: unknown;
}

const CHANNELS = ['undici:client:beforeConnect', 'undici:client:connected'];

/** The prototype of `FastTimer` in each copy of undici that has been seen, by the name of its file. */
const timerClasses = new Map<string, object>();
let ready: Promise<unknown> | undefined;

/** The default agents. An agent of another kind, such as a mock, is the test's own and stays in charge. */
function defaultAgents(): Agent[] {
  // Node loads its copy of undici on first use.
  void globalThis.Headers;
  const agents = [1, 2].map((version) => Reflect.get(globalThis, Symbol.for(`undici.globalDispatcher.${version}`)));
  return [...new Set(agents)].filter((agent) => agent?.constructor.name === 'Agent');
}

/** Before version 7, undici compiles its parser in the background. A run that had to wait for that could not be replayed. */
export function prepareUndici(): Promise<unknown> {
  const connect = (_: unknown, done: (error: null, socket: Duplex) => void): void => {
    const socket = new Duplex({
      read() {},
      write: (_chunk, _encoding, fail) => fail(new Error('The parser is ready')),
    });
    Promise.resolve().then(() => done(null, Object.assign(socket, { ref() {}, unref() {} })));
  };
  ready ??= Promise.allSettled(
    defaultAgents().map((agent) =>
      new (agent.constructor as AgentClass)({ connect }).request({
        origin: 'http://localhost',
        path: '/',
        method: 'POST',
      }),
    ),
  );
  return ready;
}

export function interceptUndici(patches: Patches): void {
  for (const shared of defaultAgents()) {
    const own = new WeakMap<Machine, Agent>();
    const key = Object.getOwnPropertySymbols(shared).find(({ description }) => description === 'options');
    divert(patches, shared, 'dispatch', (machine, args: unknown[]) => {
      const agent = own.get(machine) ?? new (shared.constructor as AgentClass)(key && Reflect.get(shared, key));
      own.set(machine, agent);
      return agent.dispatch(...args);
    });
  }
  for (const prototype of timerClasses.values()) divertTimers(patches, prototype);
  const onConnection = (): void => findTimerClass(patches);
  for (const name of CHANNELS) subscribe(name, onConnection);
  patches.onRemoval(() => CHANNELS.map((name) => unsubscribe(name, onConnection)));
}

const virtualTimers = new WeakMap<FastTimer, VirtualTimeout>();

function setVirtual(timer: FastTimer): void {
  virtualTimers.get(timer)?.close();
  virtualTimers.set(timer, new VirtualTimeout(() => timer._onTimeout(timer._timerArg), timer._idleTimeout));
}

function divertTimers(patches: Patches, prototype: object): void {
  divert(patches, prototype as FastTimer, 'refresh', (_, __, timer) => setVirtual(timer));
  patches.intercept(
    prototype as FastTimer,
    'clear',
    (_, original, timer) => virtualTimers.get(timer)?.close() ?? original(),
  );
}

/**
 * undici does not export the class of its timers. But it is about to set one, and the timer's constructor adds it to an
 * array. So for that moment, once for each copy of undici, this watches what is added to arrays.
 */
function findTimerClass(patches: Patches): void {
  if (machines.getStore() === undefined) return;
  const file =
    new Error().stack?.match(/([^\s(]*undici[^\s(]*?):\d+:\d+\)?\n(?![\s\S]*diagnostics_channel)/)?.[1] ?? '';
  if (timerClasses.has(file) || Array.prototype.push.name !== 'push') return;
  const { push } = Array.prototype;
  const restore = (): void => {
    Array.prototype.push = push;
  };
  Array.prototype.push = function pushOrDivert(this: unknown[], ...items: unknown[]) {
    if (items[0]?.constructor?.name !== 'FastTimer') return push.apply(this, items);
    restore();
    timerClasses.set(file, Object.getPrototypeOf(items[0]));
    divertTimers(patches, Object.getPrototypeOf(items[0]));
    setVirtual(items[0] as FastTimer);
    return this.length;
  };
  Promise.resolve().then(restore);
}
