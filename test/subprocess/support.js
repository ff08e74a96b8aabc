import { createSubprocessShell, PIPE } from 'asyncio-ts';

export { openDescriptors } from '../transports/raw/support.js';

/** Starts a script, and waits for its first line, which it prints once it is set up. */
export async function started(script, options) {
  const child = await createSubprocessShell(script, { stdout: PIPE, ...options });
  return [child, String(await child.stdout.readline()).trim()];
}

/** A script that ignores SIGTERM. */
export const STUBBORN = 'trap "" TERM; echo $$; exec sleep 60';
