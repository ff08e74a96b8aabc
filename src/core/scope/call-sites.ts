// Where things happened in the user's code. Capturing a stack is slow, so only debug mode records any.

const FRAMES_CAPTURED = 40;
const sites = new WeakMap<object, string[]>();
let libraryFolder: string | undefined;

function capture(): string[] {
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = FRAMES_CAPTURED;
  const stack = String(new Error().stack);
  Error.stackTraceLimit = limit;
  return stack.split('\n').flatMap((line) => line.match(/^\s+at (.*)/)?.[1] ?? []);
}

/** The caller's stack, innermost first, without the frames of Node and of this library. */
export function userFrames(): string[] {
  const frames = capture();
  // In a bundle the library has no folder of its own, and its frames stay.
  libraryFolder ??= frames[0]?.match(/([^\s(]+[/\\])(?:chunk-core\.js|core[/\\]scope[/\\]call-sites\.ts)/)?.[1] ?? '\0';
  const folder = libraryFolder;
  return frames.filter((frame) => !frame.includes(folder) && !/(^|\()(node:|<anonymous>|native)/.test(frame));
}

export function recordSite(subject: object): void {
  sites.set(subject, userFrames());
}

export function siteOf(subject: object): string[] {
  return sites.get(subject) ?? [];
}

export function formatFrames(frames: readonly string[]): string {
  return frames.map((frame) => `\n    at ${frame}`).join('');
}
