// The callback form of subprocesses.
import { checkFactory, checkProtocol } from '../transports/base/base-transport.js';
import { execCommand, PIPE, type SpawnOptions, type SpawnRequest, shellCommand } from './spawn/options.js';
import { type SubprocessProtocol, SubprocessTransport } from './transport.js';

async function connect<P extends SubprocessProtocol>(
  protocolFactory: () => P,
  command: SpawnRequest,
): Promise<[SubprocessTransport, P]> {
  checkFactory(command.action, protocolFactory);
  const { stdin = PIPE, stdout = PIPE, stderr = PIPE } = command.options;
  // The transport would refuse it too, but only once the child had started.
  const protocol = checkProtocol(protocolFactory());
  const options = { ...command.options, stdin, stdout, stderr };
  return [await SubprocessTransport.start({ ...command, options }, protocol), protocol];
}

/**
 * Starts `program` with `args`, never through a shell, for a new protocol. As in Python, the three standard streams
 * are pipes by default here, and `null` inherits one. If cancelled, no child is left.
 */
export async function subprocessExec<P extends SubprocessProtocol>(
  protocolFactory: () => P,
  program: string,
  args: readonly string[] = [],
  options: SpawnOptions = {},
): Promise<[SubprocessTransport, P]> {
  return await connect(protocolFactory, execCommand('subprocessExec', program, args, options));
}

/** {@link subprocessExec} for a command line, which the shell runs. Quote outside text with `shellQuote`. */
export async function subprocessShell<P extends SubprocessProtocol>(
  protocolFactory: () => P,
  command: string,
  options: SpawnOptions = {},
): Promise<[SubprocessTransport, P]> {
  return await connect(protocolFactory, shellCommand('subprocessShell', command, options));
}
