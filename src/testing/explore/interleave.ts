// Makes the calls of a mock into points where a schedule can vary.
import type { Entry } from '../../core/scheduler/scheduler.js';
import { currentScope } from '../../core/scope/context.js';
import type { Scope } from '../../core/scope/scope.js';
import { types } from '../../host/node/util.js';
import { show } from '../../util/check.js';

/** A turn through the ready list. Like the real call that it stands for, it is a foreign promise and ignores cancellation. */
export class Interleaving implements Entry {
  readonly scope: Scope = currentScope();
  readonly #event: string;
  readonly #resume: () => void;

  constructor(event: string, resume: () => void) {
    this.#event = event;
    this.#resume = resume;
  }

  run(): void {
    this.#resume();
    this.scope.scheduler.beginStep(this.scope.owner);
  }

  describe(): string {
    return this.#event;
  }
}

function giveWay(event: string): Promise<void> {
  return new Promise((resolve) => currentScope().scheduler.enqueue(new Interleaving(event, resolve)));
}

const wrappers = new WeakMap<object, object>();
const originals = new WeakMap<object, object>();

/**
 * Gives `mock`, an object or a function, with every async call made a point where `explore` can run other tasks:
 * once before an `async` function begins, and once before any promise's outcome arrives. Other calls stay as they are.
 * It reaches nested objects, and results that have `async` methods.
 */
export function interleave<T extends object>(mock: T): T {
  if (Object(mock) !== mock || types.isPromise(mock)) {
    throw new TypeError(`interleave needs an object or a function but got ${show(mock)}. Pass the mock itself.`);
  }
  return wrap(mock, (mock instanceof Function && mock.name) || 'the mock');
}

function wrap<T extends object>(mock: T, name: string): T {
  if (originals.has(mock)) return mock;
  if (wrappers.has(mock)) return wrappers.get(mock) as T;
  // A proxy may not stand in for the properties of a frozen object, but it may for those that its target inherits.
  const target: T = typeof mock === 'object' && Object.isFrozen(mock) ? Object.create(mock) : mock;
  const wrapper = new Proxy(target, {
    get(_, key) {
      const value: unknown = Reflect.get(mock, key);
      const own = Object.getOwnPropertyDescriptor(target, key);
      const fixed = key === 'constructor' || key === 'prototype' || (own?.configurable === false && !own.writable);
      return !fixed && (typeof value === 'function' || isOrdinary(value)) ? wrap(value, String(key)) : value;
    },
    set: (_, key, value) => Reflect.set(mock, key, value),
    // The mock's own `this` keeps its private fields working, and its calls of itself atomic.
    apply: (_, self, args) => call(mock as () => unknown, originals.get(self) ?? self, args, name),
  });
  wrappers.set(mock, wrapper);
  originals.set(wrapper, mock);
  return wrapper;
}

function call(fn: () => unknown, self: unknown, args: unknown[], name: string): unknown {
  const invoke = (): unknown => Reflect.apply(fn, self, args);
  const follow = (result: unknown): unknown => (isClient(result) ? wrap(result, name) : result);
  const deferred = types.isAsyncFunction(fn) && !types.isGeneratorFunction(fn);
  const result = deferred ? giveWay(`calls ${name}`).then(invoke) : invoke();
  return types.isPromise(result) ? result.finally(() => giveWay(`resumes from ${name}`)).then(follow) : follow(result);
}

function isOrdinary(value: unknown): value is object {
  return Object.prototype.toString.call(value) === '[object Object]';
}

/** Whether a result is something to make more calls on, such as a transaction or a cursor, and not data. */
function isClient(value: unknown): value is object {
  if (types.isGeneratorObject(value)) return Symbol.asyncIterator in value;
  for (let layer = isOrdinary(value) ? value : null; layer !== null; layer = Object.getPrototypeOf(layer)) {
    const members = Object.values(Object.getOwnPropertyDescriptors(layer));
    if (members.some((member) => types.isAsyncFunction(member.value))) return true;
  }
  return false;
}
