// An error that is made on the ready list, or in another task, has no frame of the code that awaits it.
// V8 adds the awaiting functions to a stack that is captured in a reaction of the promise that they await.

const NOW: Promise<void> = Promise.resolve();
const extended = new WeakSet<Error>();

function ignore(): void {}

/**
 * A promise that rejects with `error`, once the frames of those who await it have been added to the error's stack.
 * Await it, or resolve another promise with it, at once. Only the first to await an error adds to it.
 */
export function rejectWithCallerFrames(error: unknown): Promise<never> {
  // The first microtask lets a promise that was resolved with this one subscribe.
  return NOW.then(ignore).then(() => {
    if (error instanceof Error && !extended.has(error)) addCallerFrames(error);
    throw error;
  });
}

function addCallerFrames(error: Error): void {
  const { stack } = error;
  if (typeof stack !== 'string') return;
  const frames = (String(new Error().stack).match(/\n\s+at async .*/g) ?? []).filter((frame) => !stack.includes(frame));
  if (frames.length === 0) return;
  extended.add(error);
  Reflect.set(error, 'stack', stack + frames.join(''));
}
