// Gives one call of a rewritten async function its value each time that it resumes. src/plugin/rewrite.ts shows the calls.
// The microtasks that are queued here only watch. They change the order of no others.
import { bindThenable, current } from './current.js';
import {
  ASYNC_RESOURCE,
  BEFORE_ASYNC_DISPOSAL,
  DELEGATE,
  type Frame,
  ITERATE,
  NEXT,
  RESOURCE,
  RETURN,
  SUSPEND,
  YIELD,
} from './protocol.js';

type Method = (...args: unknown[]) => unknown;
type Methods = Record<PropertyKey, Method | undefined>;

// Compilers that lower `using` fall back on these keys.
const DISPOSE = Symbol.dispose ?? Symbol.for('Symbol.dispose');
const ASYNC_DISPOSE = Symbol.asyncDispose ?? Symbol.for('Symbol.asyncDispose');

const ignore = (): void => {};

/** The value of the caller of an async generator's `return`, during the microtask in which the generator acts on that. */
let returner: unknown;

/** Calls the `return` of an async iterator. A generator awaits the argument, and so reaches its `finally` a microtask later. */
export function callReturn(iterator: unknown, method: Method, args: unknown[]): unknown {
  const value = current.value ?? null;
  Promise.resolve().then(() => (returner = value));
  try {
    return Reflect.apply(method, iterator, args);
  } finally {
    Promise.resolve().then(() => (returner = undefined));
  }
}

class Call {
  value: unknown = current.value ?? null;
  /** What to put back when it suspends. */
  outer: unknown = current.value;
  running = true;
  /** Set while it is suspended at a `yield`. It counts the microtasks since the yielded value settled. */
  yielded: { age: number } | undefined = undefined;

  resume(mayBeReturning: boolean): void {
    if (this.running) return;
    this.running = true;
    this.outer = current.value;
    if (this.yielded !== undefined) this.followConsumer(this.yielded.age, mayBeReturning);
    current.value = this.value;
  }

  suspend(): void {
    if (!this.running) return;
    this.running = false;
    current.value = this.outer;
  }

  /** For a place where the engine goes on only to await again. A generator learns there who has resumed it. */
  passThrough(): void {
    this.resume(true);
    this.suspend();
  }

  /**
   * As under AsyncLocalStorage, a generator takes the value of the code that asks it for more. It keeps its own only for a
   * request that was already queued, which it takes up as soon as the yielded value has settled.
   */
  followConsumer(age: number, mayBeReturning: boolean): void {
    this.yielded = undefined;
    if (current.value !== undefined) this.value = current.value;
    else if (age > 0 && returner !== undefined) this.value = returner;
    else if (age > (mayBeReturning ? 1 : 0)) this.value = null;
  }

  /** @param delay how many microtasks lie between the settling of `value` and the generator's learning of it */
  yield(value: unknown, delay: number): unknown {
    const yielded = { age: -delay };
    this.yielded = yielded;
    this.suspend();
    if (this.value === null) {
      yielded.age = Infinity;
      return value;
    }
    const promise = Promise.resolve(bindThenable(value, this.value));
    const grow = (): void => {
      if (this.yielded === yielded && ++yielded.age < 2) Promise.resolve().then(grow);
    };
    promise.then(ignore, ignore).then(grow);
    return promise;
  }

  /** Stands in for the iterable of a `for await` or a `yield*`, which call its methods and await what they give. */
  iterate(iterable: unknown, delegating: boolean): unknown {
    const openAsync = (iterable as Methods | undefined)?.[Symbol.asyncIterator];
    const isAsync = openAsync !== undefined && openAsync !== null;
    const open = isAsync ? openAsync : (iterable as Methods | undefined)?.[Symbol.iterator];
    if (typeof open !== 'function') return iterable;
    const iterator = open.call(iterable) as Methods;
    const awaited = (value: unknown): unknown =>
      delegating ? this.yield(value, isAsync ? 0 : 1) : bindThenable(value, this.value);
    const forward = (method: Method | undefined, isReturn = false): unknown => {
      if (typeof method !== 'function') {
        // The engine adapts a synchronous iterator, and awaits the adapter's method even if the iterator has none.
        if (isAsync) return method;
        this.passThrough();
        if (delegating) this.yield(undefined, 0);
        return method;
      }
      return (...args: unknown[]) => {
        this.resume(isReturn);
        try {
          const result = isReturn && isAsync ? callReturn(iterator, method, args) : method.apply(iterator, args);
          if (isAsync) return awaited(result);
          if (Object(result) !== result) return result;
          const { done, value } = result as IteratorResult<unknown>;
          return { done, value: awaited(value) };
        } finally {
          this.suspend();
        }
      };
    };
    const { next } = iterator;
    const standIn = {
      next: typeof next === 'function' ? forward(next) : next,
      get return() {
        return forward(iterator.return, true);
      },
      get throw() {
        return forward(iterator.throw);
      },
    };
    return { [isAsync ? Symbol.asyncIterator : Symbol.iterator]: () => standIn };
  }

  /** Stands in for the resource of a `using`, which may be disposed of as soon as an `await` has thrown. */
  resource(resource: unknown): unknown {
    const dispose = (resource as Methods | undefined)?.[DISPOSE];
    if (typeof dispose !== 'function') return resource;
    return {
      [DISPOSE]: () => {
        const { running } = this;
        this.resume(true);
        try {
          dispose.call(resource);
        } finally {
          if (!running) this.suspend();
        }
      },
    };
  }

  /** Stands in for the resource of an `await using`. */
  asyncResource(resource: unknown): unknown {
    if (Object(resource) !== resource) return resource;
    const disposeAsync = (resource as Methods)[ASYNC_DISPOSE];
    const dispose = disposeAsync ?? (resource as Methods)[DISPOSE];
    if (typeof dispose !== 'function') return resource;
    return {
      [dispose === disposeAsync ? ASYNC_DISPOSE : DISPOSE]: () => {
        this.resume(true);
        try {
          return bindThenable(dispose.call(resource), this.value);
        } finally {
          this.suspend();
        }
      },
    };
  }

  rareStep(value: unknown, step: number, resource: unknown): unknown {
    switch (step) {
      case NEXT:
        this.resume(false);
        return value;
      case YIELD:
        return this.yield(value, 0);
      case ITERATE:
      case DELEGATE:
        return this.iterate(value, step === DELEGATE);
      case ASYNC_RESOURCE:
        return this.asyncResource(value);
      case RESOURCE:
        return this.resource(value);
      case BEFORE_ASYNC_DISPOSAL:
        // An absent resource has no method to call, but the end of its block still awaits.
        return resource === undefined || resource === null ? { [DISPOSE]: () => this.passThrough() } : null;
      default:
        return value;
    }
  }
}

export function frame(): Frame {
  const call = new Call();
  return (value, step, resource) => {
    if (!step) {
      call.resume(true);
      return value;
    }
    if (step !== SUSPEND && step !== RETURN) return call.rareStep(value, step, resource);
    const bound = bindThenable(value, call.value);
    if (step === SUSPEND) call.suspend();
    return bound;
  };
}
