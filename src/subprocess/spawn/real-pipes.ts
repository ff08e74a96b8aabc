// What Node calls a pipe is a Unix socket, which on Linux a child cannot open again as /dev/stdin or /dev/stdout.
// Node cannot make a real one, but a shell does for a here-document, and /proc lets us open both its ends.

import type { ChildProcess } from 'node:child_process';
import { detached } from '../../core/scope/context.js';
import { uncancellable } from '../../core/scope/nested.js';
import { suspend } from '../../core/wait/suspend.js';
import { nodeModule } from '../../host/node/modules.js';
import { ignore, nodeFs } from '../../transports/base/node.js';

/** The descriptors of a pipe's two ends. */
export type PipeEnds = [read: number, write: number];

/** Leaves an empty pipe on each of its descriptors 3, 4 and 5, says so, and stays until its input ends. */
const SCRIPT = `exec 3<<END 4<<END 5<<END\n${'\nEND\n'.repeat(3)}read _ <&3; read _ <&4; read _ <&5; echo; read _`;

/** How many descriptors starting the shell takes. */
const SHELL_DESCRIPTORS = 6;

/** Gives `count` pipes of the shell's, or none. */
function takePipes(shell: ChildProcess, count: number): PipeEnds[] {
  const { closeSync, constants, openSync, statSync } = nodeFs();
  const opened: number[] = [];
  const open = (path: string, flags: number): number => opened[opened.push(openSync(path, flags)) - 1] as number;
  try {
    const paths = [3, 4, 5].slice(0, count).map((fd) => `/proc/${shell.pid}/fd/${fd}`);
    // Some shells keep a here-document in a file.
    if (!paths.every((path) => statSync(path).isFIFO())) return [];
    return paths.map((path) => [open(path, constants.O_RDONLY), open(path, constants.O_WRONLY)]);
  } catch {
    for (const fd of opened) closeSync(fd);
    return [];
  }
}

/** Opens `count` pipes, three at most. Where that cannot be done it gives none, and Node's sockets have to serve. */
export async function openPipes(count: number): Promise<PipeEnds[]> {
  let pipes: PipeEnds[] = [];
  if (count === 0 || !opensDescriptors() || !canRunShell()) return pipes;
  const runShell = (done: () => void): void => {
    const { spawn } = nodeModule('node:child_process');
    const shell = spawn('/bin/sh', ['-c', SCRIPT], { stdio: ['pipe', 'pipe', 'ignore'], env: {} });
    shell.on('error', done).on('close', done);
    shell.stdout?.once('data', () => {
      pipes = takePipes(shell, count);
      shell.stdin.destroy();
    });
  };
  const options = { label: 'the pipes of a child', outside: true };
  await uncancellable(() => suspend((resolve) => detached(() => runShell(() => resolve())), options).catch(ignore));
  return pipes;
}

/** Bun and Deno cannot make a socket of a pipe's descriptor. */
function opensDescriptors(): boolean {
  return process.platform === 'linux' && !('bun' in process.versions || 'deno' in process.versions);
}

function canRunShell(): boolean {
  const { closeSync, openSync, readlinkSync } = nodeFs();
  const probes: number[] = [];
  try {
    // A spawn that runs out of descriptors half way leaks those that it had got.
    while (probes.length < SHELL_DESCRIPTORS) probes.push(openSync('/dev/null', 'r'));
    // In a process namespace that kept its parent's /proc, the shell's number there is a stranger's.
    return readlinkSync('/proc/self') === String(process.pid);
  } catch {
    return false;
  } finally {
    for (const fd of probes) closeSync(fd);
  }
}
