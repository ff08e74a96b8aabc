// Replaces functions of Node for as long as some run needs that, and puts them back.
import { testHooks } from '../host/index.js';

type Callable = (...args: never[]) => unknown;

/** Takes a call in place of the function that was there. `original` makes that call as it was, or with other `args`. */
export type Interceptor<This, Args> = (args: Args, original: (args?: unknown[]) => unknown, self: This) => unknown;

/** A set of replacements that is installed while anybody holds it. */
export class Patches {
  readonly #install: (patches: Patches) => void;
  readonly #undos: (() => void)[] = [];
  #holders = 0;

  constructor(install: (patches: Patches) => void) {
    this.#install = install;
  }

  /** Installs them, and returns the undo, which must be called once. */
  hold(): () => void {
    if (this.#holders++ === 0) {
      this.#install(this);
      testHooks?.updateNamedImports();
    }
    return () => {
      if (--this.#holders > 0) return;
      for (const undo of this.#undos.splice(0).reverse()) undo();
      testHooks?.updateNamedImports();
    };
  }

  onRemoval(undo: () => void): void {
    this.#undos.push(undo);
  }

  /** A replacement that someone else has since covered with their own is left where it is. */
  replace(owner: object, name: string, value: unknown): void {
    const own = Object.getOwnPropertyDescriptor(owner, name);
    const enumerable = own?.enumerable ?? false;
    Object.defineProperty(owner, name, { value, enumerable, writable: true, configurable: true });
    this.onRemoval(() => {
      if (Reflect.get(owner, name) !== value) return;
      if (own === undefined) Reflect.deleteProperty(owner, name);
      else Object.defineProperty(owner, name, own);
    });
  }

  /** The replacement is a proxy, so it keeps the name and the properties by which others know the function. */
  intercept<O extends object, Args = unknown[]>(owner: O, name: string, interceptor: Interceptor<O, Args>): void {
    const target: Callable | undefined = Reflect.get(owner, name) as Callable | undefined;
    if (target === undefined) return;
    const apply = (_: unknown, self: O, args: unknown[]): unknown =>
      interceptor(args as Args, (others = args) => Reflect.apply(target, self, others), self);
    this.replace(owner, name, new Proxy(target, { apply }));
  }
}
