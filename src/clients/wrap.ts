// What the adapters share: a stand-in for a client, and a way to answer a callback.

export type Method = (...args: unknown[]) => unknown;
export type Callback = (error: unknown, ...results: unknown[]) => unknown;

const wrappers = new WeakSet<object>();

export function isWrapper(client: object): boolean {
  return wrappers.has(client);
}

export function hasMethods(value: unknown, ...names: string[]): boolean {
  return names.every((name) => typeof Object(value)[name] === 'function');
}

/**
 * Gives an object that is `client` in every way but for the methods in `overrides`. The client itself is not changed.
 * Its other methods run on the client itself, because drivers compare their objects by identity and have private fields.
 */
export function wrap<C extends object>(client: C, overrides: Record<string | symbol, unknown>): C {
  const wrapper: C = new Proxy(client, {
    get(_, key) {
      if (Object.hasOwn(overrides, key)) return overrides[key];
      const value: unknown = Reflect.get(client, key);
      // An own function is data, such as the class in `pool.Client`.
      if (typeof value !== 'function' || key === 'constructor' || Object.hasOwn(client, key)) return value;
      return (...args: unknown[]) => {
        const result = Reflect.apply(value, client, args);
        return result === client ? wrapper : result;
      };
    },
    // Tracing libraries and test spies replace a method by one that calls the old one.
    set: (_, key, value) => Reflect.set(Object.hasOwn(overrides, key) ? overrides : client, key, value),
  });
  wrappers.add(wrapper);
  return wrapper;
}

/** Overrides that run those of these methods that `client` has on its wrapper, so that what they call is ours too. */
export function onWrapper(
  client: object,
  names: readonly (string | symbol)[],
  wrapper: () => object,
): Record<string, Method> {
  const present = names.filter((name) => typeof Reflect.get(client, name) === 'function');
  return Object.fromEntries(
    present.map((name) => [name, (...args: unknown[]) => Reflect.apply(Reflect.get(client, name), wrapper(), args)]),
  );
}

/** Removes the callback from the end of `args`, if there is one, and gives it. */
export function takeCallback(args: unknown[]): Callback | undefined {
  while (args.length > 0 && args.at(-1) === undefined) args.pop();
  return typeof args.at(-1) === 'function' ? (args.pop() as Callback) : undefined;
}
