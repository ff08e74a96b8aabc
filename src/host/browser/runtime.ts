// What rewritten code calls. It finds this object on the global object, and so needs no import.
import { bindCallback, bindThenable, current } from './current.js';
import { callReturn, frame } from './frame.js';
import type { Runtime } from './protocol.js';

/** Only a real promise gets bound callbacks. Other objects have methods of these names too, such as a schema's `catch`. */
class PromiseStandIn {
  readonly #promise: Promise<unknown>;

  constructor(promise: Promise<unknown>) {
    this.#promise = promise;
  }

  // biome-ignore lint/suspicious/noThenProperty: it stands in for a promise
  then(...args: unknown[]): unknown {
    return this.#promise.then(...(args.map(bindCallback) as []));
  }

  catch(...args: unknown[]): unknown {
    return this.#promise.catch(...(args.map(bindCallback) as []));
  }

  finally(...args: unknown[]): unknown {
    return this.#promise.finally(...(args.map(bindCallback) as []));
  }
}

const thenable = (value: unknown): unknown => bindThenable(value, current.value);

export const runtime: Runtime = {
  frame,
  thenable,
  thenables: (values) => (Array.isArray(values) && current.value ? values.map(thenable) : values),
  callbacks: (values) => values.map(bindCallback),
  promise: (receiver) =>
    current.value !== undefined && receiver instanceof Promise ? new PromiseStandIn(receiver) : receiver,
  generator(receiver) {
    const generator = receiver as AsyncGenerator & { [Symbol.toStringTag]?: string };
    if (generator?.[Symbol.toStringTag] !== 'AsyncGenerator') return receiver;
    return { return: (...args: unknown[]) => callReturn(generator, generator.return, args) };
  },
};
