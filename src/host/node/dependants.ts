// Child processes, which must not outlive a process that dies of a signal. After the first signal they are ended in
// good order. A second one kills this process with no JavaScript run, so from the first a small shell stands by.
// It is told who the children are, and kills them when its input ends.

import type { Socket } from 'node:net';
import { atExit } from './at-exit.js';
import { nodeModule } from './modules.js';

const SCRIPT = 'while read -r line; do targets=$line; done; [ -z "$targets" ] || kill -s KILL -- $targets';

/** For each child, what ends it in good order. None rejects. */
export const dependants = new Set<() => Promise<void>>();

/** Process ids, and process groups as negative numbers. */
const targets = new Set<number>();
let armed = false;
let shell: { input: Socket | undefined; unhook: () => void } | undefined;

function startShell(): Socket | undefined {
  try {
    // In a session of its own, the terminal's Ctrl-C does not reach it.
    const { spawn } = nodeModule('node:child_process');
    const child = spawn('/bin/sh', ['-c', SCRIPT], { stdio: ['pipe', 'ignore', 'ignore'], detached: true, env: {} });
    child.on('error', () => {}).unref();
    return (child.stdin as Socket | undefined)?.on('error', () => {}).unref();
  } catch {
    // The children are still ended in good order, unless the second signal comes.
    return undefined;
  }
}

function update(): void {
  // An exit in good order has its own way with children.
  if (armed && targets.size > 0) shell ??= { input: startShell(), unhook: atExit(disarmLastResort) };
  shell?.input?.write(`${[...targets].join(' ')}\n`);
}

/** Has `target` killed should a second signal kill this process, until the function that this returns is called. */
export function killAsLastResort(target: number): () => void {
  targets.add(target);
  update();
  return () => {
    if (targets.delete(target)) update();
  };
}

export function armLastResort(): void {
  armed = process.platform !== 'win32';
  update();
}

export function disarmLastResort(): void {
  armed = false;
  shell?.input?.end('\n');
  shell?.unhook();
  shell = undefined;
}

/** Kills the children that began too late to be ended in good order. */
export function killRemaining(): void {
  for (const target of targets) deliver(target, 'SIGKILL');
}

/** Sends a signal, and says whether anything got it. */
export function deliver(target: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(target, signal);
  } catch {
    return false;
  }
}
