import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';

function statOf(pid) {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
    const [state, parent] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return { state, parent: Number(parent) };
  } catch {
    return undefined;
  }
}

/** Linux's letter for the state of a process. What is no process id fails, so that it cannot pass for a dead one. */
export function stateOf(pid) {
  assert.ok(Number.isInteger(Number(pid)) && Number(pid) > 0, `${pid} is no process id`);
  return statOf(Number(pid))?.state;
}

/** An orphan's zombie does not count, because reaping it is up to the system. */
export const isRunning = (pid) => ![undefined, 'Z', 'X'].includes(stateOf(pid));

/** The children of this process, zombies included. */
export const children = () => readdirSync('/proc').filter((pid) => Number(pid) && statOf(pid)?.parent === process.pid);
