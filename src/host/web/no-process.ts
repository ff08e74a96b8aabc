// The members of `Host` for a place that has no process of its own to watch, and no files.
import type { Host } from '../host.js';

const noHook = (): (() => void) => () => {};

export const atExit: Host['atExit'] = noHook;
export const onIdle: Host['onIdle'] = noHook;
export const onHiddenJob: Host['onHiddenJob'] = noHook;
export const activeResources: Host['activeResources'] = () => [];
export const handleInterrupts: Host['handleInterrupts'] = () => undefined;
export const debugByDefault: Host['debugByDefault'] = () => false;
export const hangsUp: boolean = false;
export const hangUpHooks: Host['hangUpHooks'] = undefined;
export const currentRequest: Host['currentRequest'] = undefined;
export const testHooks: Host['testHooks'] = undefined;

export function warn(message: string, code: string, detail?: string): void {
  console.warn('%s', `[${code}] Warning: ${message}${detail === undefined ? '' : `\n${detail}`}`);
}

export function writeError(text: string): void {
  console.error('%s', text.trimEnd());
}

export async function writeFile(path: string | URL): Promise<void> {
  throw new Error(
    `asyncio-ts cannot write ${path}, because this host has no files. Send JSON.stringify(trace) instead.`,
  );
}
