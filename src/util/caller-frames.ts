// An error that is made on the ready list, or in another task, has no frame of the code that awaits it.
// V8 adds the awaiting functions to a stack that is captured in a reaction of the promise that they await.

const NOW: Promise<void> = Promise.resolve();
const MOST_FRAMES = 50;
const extended = new WeakSet<Error>();

function ignore(): void {}

/**
 * Calls `fn` soon, with the stack frames of the functions that await the promise that this returns.
 * Await that promise, or resolve another with it, at once.
 */
export function withCallerFrames<T>(fn: (frames: string[]) => T | PromiseLike<T>): Promise<T> {
  // The first microtask lets a promise that was resolved with this one subscribe.
  return NOW.then(ignore).then(() => {
    const limit = Error.stackTraceLimit;
    Reflect.set(Error, 'stackTraceLimit', MOST_FRAMES);
    const { stack } = new Error();
    Reflect.set(Error, 'stackTraceLimit', limit);
    return fn(String(stack).match(/\n\s+at async .*/g) ?? []);
  });
}

/** Rejects with `error`, having added the frames of its awaiters to its stack. Only the first to await it adds any. */
export function rejectWithCallerFrames(error: unknown): Promise<never> {
  if (!(error instanceof Error) || extended.has(error)) return Promise.reject(error);
  extended.add(error);
  return withCallerFrames((frames) => {
    const { stack } = error;
    const missing = frames.filter((frame) => !stack?.includes(frame)).slice(0, Error.stackTraceLimit);
    if (typeof stack === 'string' && missing.length > 0) Reflect.set(error, 'stack', stack + missing.join(''));
    throw error;
  });
}
