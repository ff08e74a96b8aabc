// What keeps the process alive, for the detection of deadlocks.
import { hookWithoutPromises } from './context.js';

export function onIdle(hook: () => void): () => void {
  process.prependListener('beforeExit', hook);
  return () => process.off('beforeExit', hook);
}

export function activeResources(): string[] {
  // These two open on first use, and would then pass for something new to wait for.
  void [process.stdout, process.stderr];
  return process.getActiveResourcesInfo?.().filter((kind) => kind !== 'Immediate') ?? [];
}

/** Node does not list a pending job of zlib or crypto. */
export function onHiddenJob(hook: () => void): () => void {
  const init = (_: number, type: string): void => {
    if (type === 'ZLIB' || type.endsWith('REQUEST')) hook();
  };
  const asyncHook = hookWithoutPromises({ init }).enable();
  return () => asyncHook.disable();
}
