import type { ChildProcess, IOType } from 'node:child_process';
import type { Socket } from 'node:net';
import { currentScope, detached } from '../core/scope/context.js';
import { suspend } from '../core/wait/suspend.js';
import { sleep } from '../tasks/sleep.js';
import { checkpoint } from '../transports/waiting.js';
import { type Channel, openChannel } from './channel.js';
import { leadsGroup } from './child.js';
import { checkFormat } from './format.js';
import { type Command, DEVNULL, PIPE, STDOUT, type Stdio } from './options.js';
import { checkDescriptors, spawnError } from './spawn-error.js';
import { type SubprocessProtocol, SubprocessTransport } from './transport.js';

function nodeStdio(stdio: Stdio, inherited: number): IOType | number {
  if (stdio === PIPE) return 'pipe';
  return stdio === DEVNULL ? 'ignore' : (stdio ?? inherited);
}

/** Node starts the child at once, but tells of most failures only later, by an event. */
function start({ program, args, shell, options }: Command, channel: Channel | undefined): ChildProcess {
  const stdout = channel?.theirs ?? nodeStdio(options.stdout, 1);
  const stderr = options.stderr === STDOUT ? stdout : nodeStdio(options.stderr, 2);
  return process.getBuiltinModule('node:child_process').spawn(program, args, {
    stdio: [nodeStdio(options.stdin, 0), stdout, stderr],
    cwd: options.cwd,
    env: options.env,
    detached: leadsGroup(options),
    shell,
  });
}

function lateFailureOf(spawned: ChildProcess): Promise<never> {
  // Out of descriptors, Node does not even set this.
  for (const stream of spawned.stdio ?? []) stream?.destroy();
  const failed = new Promise<Error>((resolve) => spawned.once('error', resolve));
  return suspend((_, reject) => void failed.then(reject), { label: 'a spawn', outside: true });
}

async function launch(command: Command, protocol: SubprocessProtocol): Promise<SubprocessTransport> {
  const { options } = command;
  const channel = options.stdout === PIPE && options.stderr === STDOUT ? await openChannel('a spawn') : undefined;
  try {
    const spawned = detached(() => start(command, channel));
    if (spawned.pid === undefined) await lateFailureOf(spawned);
    const sockets = [spawned.stdin, channel?.ours ?? spawned.stdout, spawned.stderr] as (Socket | null)[];
    return new SubprocessTransport(protocol, spawned, sockets, options);
  } catch (error) {
    channel?.ours.destroy();
    throw error;
  } finally {
    channel?.theirs.destroy();
  }
}

/** Starts a child. If cancelled, a child that has started is disposed of first. */
export async function spawn(command: Command, protocol: SubprocessProtocol): Promise<SubprocessTransport> {
  await checkpoint();
  checkDescriptors(command);
  checkFormat(command);
  const transport = await launch(command, protocol).catch((error) => {
    throw spawnError(error, command);
  });
  try {
    // Starting a child blocks the thread for a millisecond or more, so the other tasks are owed a turn.
    await sleep(0);
  } catch (error) {
    await transport[Symbol.asyncDispose]();
    throw error;
  }
  currentScope().noteTransfer();
  return transport;
}
