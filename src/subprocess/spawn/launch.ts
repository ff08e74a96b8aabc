// Starts the process itself, with its pipes.

import type { ChildProcess, IOType } from 'node:child_process';
import type { Socket } from 'node:net';
import { detached } from '../../core/scope/context.js';
import { suspend } from '../../core/wait/suspend.js';
import { nodeModule } from '../../host/node/modules.js';
import { socketOn } from '../../transports/base/network.js';
import { nodeFs } from '../../transports/base/node.js';
import { checkpoint } from '../../transports/base/waiting.js';
import { accountOf } from './account.js';
import { checkDescriptors, checkFormat, spawnError } from './failures.js';
import { DEVNULL, leadsGroup, PIPE, type SpawnOptions, type SpawnRequest, STDOUT, type Stdio } from './options.js';
import { openPipes, type PipeEnds } from './real-pipes.js';
import { openSocketPair } from './socket-pair.js';

/** A real pipe holds less than Node's sockets. Reading this far ahead lets a child write as much before it blocks. */
const READ_AHEAD = 384 * 1024;

/** A pipe that we made for one of the child's streams. */
interface OwnPipe {
  readonly ours: Socket;
  readonly theirs: Socket | number;
}

/** Makes the pipes for the child's three streams. One that is missing here is left to Node. */
async function makePipes({ stdin, stdout, stderr }: SpawnOptions): Promise<(OwnPipe | undefined)[]> {
  const wanted = [stdin, stdout, stderr].map((stdio) => stdio === PIPE);
  const real = await openPipes(wanted.filter(Boolean).length);
  if (real.length === 0)
    return stdout === PIPE && stderr === STDOUT ? [undefined, await openSocketPair('a spawn')] : [];
  return wanted.map((piped, stream) => {
    if (!piped) return undefined;
    const [read, write] = real.pop() as PipeEnds;
    const [fd, theirs] = stream === 0 ? [write, read] : [read, write];
    return { ours: detached(() => socketOn(fd, stream === 0 ? 'write' : 'read', READ_AHEAD)), theirs };
  });
}

function nodeStdio(stdio: Stdio, inherited: number): IOType | number {
  if (stdio === PIPE) return 'pipe';
  return stdio === DEVNULL ? 'ignore' : (stdio ?? inherited);
}

/** Node starts the child at once, but tells of most failures only later, by an event. */
function start(command: SpawnRequest, pipes: (OwnPipe | undefined)[]): ChildProcess {
  const { program, args, shell, options } = command;
  const stdout = pipes[1]?.theirs ?? nodeStdio(options.stdout, 1);
  const stderr = options.stderr === STDOUT ? stdout : (pipes[2]?.theirs ?? nodeStdio(options.stderr, 2));
  return nodeModule('node:child_process').spawn(program, args, {
    stdio: [pipes[0]?.theirs ?? nodeStdio(options.stdin, 0), stdout, stderr],
    cwd: options.cwd,
    env: options.env,
    detached: leadsGroup(options),
    shell,
    ...accountOf(command),
  });
}

function lateFailureOf(spawned: ChildProcess): Promise<never> {
  // Out of descriptors, Node does not even set this.
  for (const stream of spawned.stdio ?? []) stream?.destroy();
  const failed = new Promise<Error>((resolve) => spawned.once('error', resolve));
  return suspend((_, reject) => void failed.then(reject), { label: 'a spawn', outside: true });
}

/** A child that has just started, and our ends of the pipes to its three streams. */
export interface Launched {
  readonly spawned: ChildProcess;
  readonly sockets: (Socket | null)[];
}

/** If this fails or is cancelled, no child has started and no pipe is left. */
export async function launch(command: SpawnRequest): Promise<Launched> {
  await checkpoint();
  checkDescriptors(command);
  checkFormat(command);
  let pipes: (OwnPipe | undefined)[] = [];
  try {
    pipes = await makePipes(command.options);
    await checkpoint();
    const spawned = detached(() => start(command, pipes));
    if (spawned.pid === undefined) await lateFailureOf(spawned);
    return { spawned, sockets: [0, 1, 2].map((fd) => pipes[fd]?.ours ?? (spawned.stdio[fd] as Socket | null)) };
  } catch (error) {
    for (const pipe of pipes) pipe?.ours.destroy();
    throw spawnError(error as Error, command);
  } finally {
    for (const pipe of pipes) {
      if (typeof pipe?.theirs === 'number') nodeFs().closeSync(pipe.theirs);
      else pipe?.theirs.destroy();
    }
  }
}
