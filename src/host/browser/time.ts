// The browser's own timers and clock, whatever a test has put in their place.
import { isFake } from '../fakes.js';

/** The clock of a fake keeps each thing that it replaced. */
function original<K extends 'setTimeout' | 'clearTimeout' | 'performance'>(name: K): (typeof globalThis)[K] {
  const timer = globalThis.setTimeout as typeof globalThis.setTimeout & {
    clock?: Record<string, (typeof globalThis)[K]>;
  };
  return (isFake(timer) && timer.clock?.[`_${name}`]) || globalThis[name];
}

const setTimer = original('setTimeout');
const clearTimer = original('clearTimeout');
const clock = original('performance');

export const realTime: () => number = clock.now.bind(clock);
export const isPerformanceFaked = (): boolean => globalThis.performance !== clock;

export function startTimer(callback: () => void, ms: number): () => void {
  const timer = setTimer(callback, ms);
  return () => clearTimer(timer);
}

const drainEnds: (() => void)[] = [];
const turns: (() => void)[] = [];
let port: { postMessage(message: null): void } | undefined;

/** A message is the earliest macrotask to be had. Unlike a timer, it is not delayed by nesting or in a hidden tab. */
function post(list: (() => void)[], callback: () => void): void {
  if (port === undefined) {
    const { port1, port2 } = new MessageChannel();
    Object.assign(port1, { onmessage: () => (drainEnds.shift() ?? turns.shift())?.() });
    port = port2;
  }
  list.push(callback);
  port.postMessage(null);
}

export const afterMicrotasks = (callback: () => void): void => post(drainEnds, callback);
export const nextTurn = (callback: () => void): void => post(turns, callback);
