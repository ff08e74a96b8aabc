import { readdirSync, readFileSync } from 'node:fs';
import { createSubprocessShell, PIPE } from 'asyncio-ts';

export { openDescriptors, until } from '../raw/support.js';

function statOf(pid) {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
    const [state, parent] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return { state, parent: Number(parent) };
  } catch {
    return undefined;
  }
}

export const stateOf = (pid) => statOf(pid)?.state;

/** An orphan's zombie does not count, because reaping it is up to the system. */
export const isRunning = (pid) => ![undefined, 'Z', 'X'].includes(stateOf(pid));

/** The children of this process, zombies included. */
export const children = () => readdirSync('/proc').filter((pid) => Number(pid) && statOf(pid)?.parent === process.pid);

/** Starts a script, and waits for its first line, which it prints once it is set up. */
export async function started(script, options) {
  const child = await createSubprocessShell(script, { stdout: PIPE, ...options });
  return [child, String(await child.stdout.readline()).trim()];
}

/** A script that ignores SIGTERM. */
export const STUBBORN = 'trap "" TERM; echo $$; exec sleep 30';
