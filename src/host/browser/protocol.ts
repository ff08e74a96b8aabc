// What rewritten code and the browser host say to each other. Bundles that were built by one release of the plugin run
// with other releases of the library, so any change here needs a new name for the global.

/** The property of the global object that holds the {@link Runtime}. Without it, rewritten code runs as it was written. */
export const RUNTIME = '__asyncio1';

/** The plugin replaces this text in the library's own code, which is how the library knows that the plugin is in use. */
export const WITHOUT_PLUGIN = 'asyncio-ts plugin: absent';
export const WITH_PLUGIN = 'asyncio-ts plugin: present';

// The steps of a frame. With no step, the function goes on after an `await`, or has reached a `catch` or `finally`.

/** The function is about to await the value, or has ended. */
export const SUSPEND = 1;
/** An async function returns the value. */
export const RETURN = 2;
/** An async generator is about to yield the value. */
export const YIELD = 3;
/** An async generator goes on after a `yield`. */
export const NEXT = 4;
/** The value is the iterable of a `for await`. */
export const ITERATE = 5;
/** The value is the iterable of a `yield*`. */
export const DELEGATE = 6;
/** The value is the resource of an `await using`. */
export const ASYNC_RESOURCE = 7;
/** The value is the resource of a `using`. */
export const RESOURCE = 8;
/** Gives what is to be disposed of just before `resource`, which belongs to an `await using`. */
export const BEFORE_ASYNC_DISPOSAL = 9;

/** Follows one call of an async function. Where there is no runtime, a function that returns `value` takes its place. */
export type Frame = (value?: unknown, step?: number, resource?: unknown) => unknown;

/** Each member but `frame` gives a stand-in for its argument, so here too the identity function can take its place. */
export interface Runtime {
  frame(): Frame;
  /** For the receiver of a call of `then`, `catch` or `finally`. */
  promise(receiver: unknown): unknown;
  /** For the receiver of a call of `return`. */
  generator(receiver: unknown): unknown;
  /** For a value with which a promise is about to be resolved. */
  thenable(value: unknown): unknown;
  /** For the argument of `Promise.all` and the like. */
  thenables(values: unknown): unknown;
  /** For the arguments of `then`, `catch` or `finally`, where the receiver cannot be had. */
  callbacks(values: unknown[]): unknown[];
}
