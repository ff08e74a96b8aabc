// The user's own signal handlers, and the names of signals. What `run` does on Ctrl-C is in tasks/interrupts.ts.

import { InvalidStateError } from '../core/errors.js';
import { currentRoot, detached } from '../core/scope/context.js';
import { Callback } from '../core/task/callback.js';
import { onMainThread } from '../host/node/interrupts.js';
import { nodeModule } from '../host/node/modules.js';
import { clearInterval, setInterval } from '../host/node/timers.js';
import { Subscriptions } from '../transports/base/subscriptions.js';
import { checkFunction, show } from '../util/check.js';

/** A signal, by its name or its number on this system. */
export type Signal = NodeJS.Signals | number;

const handlers = /* @__PURE__ */ new Subscriptions<NodeJS.Signals>();

/** @internal */
export function signalNumbers(): Record<NodeJS.Signals, number> {
  return nodeModule('node:os').constants.signals;
}

/**
 * The name of `signal`. Of two names for one number, it is always the same one.
 * @internal
 */
export function signalName(action: string, signal: Signal): NodeJS.Signals {
  const numbers = signalNumbers();
  const number = typeof signal === 'string' ? numbers[signal] : signal;
  const name = (Object.keys(numbers) as NodeJS.Signals[]).find((known) => numbers[known] === number);
  if (name !== undefined) return name;
  const Type = typeof signal === 'string' || typeof signal === 'number' ? RangeError : TypeError;
  throw new Type(`${action} got the unknown signal ${show(signal)}. Pass a name such as 'SIGTERM', or its number.`);
}

/**
 * Has the running loop call `fn` each time that `signal` arrives, in place of its earlier handler and of what `run`
 * or the system would do. Inside `run`, the handler keeps Node alive, and is removed when that run ends.
 * @throws {RangeError} for a signal that is unknown or cannot be caught.
 * @throws {InvalidStateError} in a worker thread.
 */
export function addSignalHandler<A extends unknown[]>(signal: Signal, fn: (...args: A) => unknown, ...args: A): void {
  const name = signalName('addSignalHandler', signal);
  if (name === 'SIGKILL' || name === 'SIGSTOP') {
    throw new RangeError(`addSignalHandler got ${name}, which cannot be caught. Handle SIGTERM or SIGTSTP instead.`);
  }
  checkFunction('addSignalHandler', fn, 'addSignalHandler(signal, %)');
  if (!onMainThread()) {
    throw new InvalidStateError(`addSignalHandler cannot catch ${name} in a worker. Call it on the main thread.`);
  }
  const root = currentRoot();
  const callback = new Callback(root, fn as (...args: never[]) => unknown, args);
  const listener = (): void => {
    if (!root.scheduler.closed) {
      root.scheduler.enqueue(callback);
      return;
    }
    // A closed loop has no handlers, so the signal must do what it would have done without this one.
    handlers.remove(name, root);
    if (process.listenerCount(name) === 0) process.kill(process.pid, name);
  };
  // The old listener goes only after this one is in place, or a signal in between would kill the process.
  detached(() => process.on(name, listener));
  // Node does not stay alive for a signal listener.
  const keepAlive = root.managed ? detached(() => setInterval(() => {}, 2 ** 31 - 1)) : undefined;
  handlers.add(root, name, () => {
    process.off(name, listener);
    clearInterval(keepAlive);
  });
}

/** Removes the running loop's handler of `signal`, and says whether there was one. */
export function removeSignalHandler(signal: Signal): boolean {
  return handlers.remove(signalName('removeSignalHandler', signal));
}
