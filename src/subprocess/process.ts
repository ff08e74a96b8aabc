import { InvalidStateError } from '../core/errors.js';
import { createTask } from '../core/loop/loop.js';
import { currentScope } from '../core/scope/context.js';
import { inspect } from '../host/node/util.js';
import type { Signal } from '../signals/handlers.js';
import { StreamReaderProtocol } from '../streams/protocol.js';
import { limitOf, StreamReader, type StreamReaderOptions } from '../streams/read/reader.js';
import { StreamWriter } from '../streams/writer.js';
import { gather } from '../tasks/combinators/gather.js';
import { checkpoint } from '../transports/base/waiting.js';
import { type Bytes, checkBytes } from '../util/bytes.js';
import { execCommand, PIPE, type SpawnOptions, type SpawnRequest, shellCommand } from './spawn/options.js';
import { SubprocessTransport } from './transport.js';

/** The options of {@link createSubprocessExec} and {@link createSubprocessShell}. */
export interface SubprocessOptions extends SpawnOptions, StreamReaderOptions {}

/** `T` if the options `O` are known to make the stream `K` a pipe, and otherwise `T` or `null`. */
export type IfPiped<O, K extends string, T> = O extends Record<K, typeof PIPE> ? T : T | null;

/** A child process. `await using` makes sure that it does not outlive the block. */
export class Process<O extends SubprocessOptions = SubprocessOptions> implements AsyncDisposable {
  /** The process id. With `createSubprocessShell`, it is the shell's. */
  readonly pid: number;
  /** Writes to the child if `stdin` is `PIPE`, and is otherwise `null`. It closes when the child exits. */
  readonly stdin: IfPiped<O, 'stdin', StreamWriter>;
  /** Reads the child's output if `stdout` is `PIPE`, and is otherwise `null`. */
  readonly stdout: IfPiped<O, 'stdout', StreamReader>;
  /** Reads the child's errors if `stderr` is `PIPE`, and is otherwise `null`. */
  readonly stderr: IfPiped<O, 'stderr', StreamReader>;
  readonly #transport: SubprocessTransport;

  /** @internal */
  constructor(transport: SubprocessTransport, stdout: StreamReader | null, stderr: StreamReader | null) {
    const input = transport.getPipeTransport(0);
    this.#transport = transport;
    this.pid = transport.getPid();
    this.stdin = (input && new StreamWriter(input)) as this['stdin'];
    this.stdout = stdout as this['stdout'];
    this.stderr = stderr as this['stderr'];
  }

  /** `null` while the child runs, then its exit code, or -N if signal N ended it. */
  get returncode(): number | null {
    return this.#transport.getReturncode();
  }

  /**
   * Waits for the child to exit, and gives `returncode`. A child whose pipe is full cannot exit, so read it or use
   * `communicate`. If cancelled, the child runs on.
   */
  wait(): Promise<number> {
    return this.#transport.waitForExit();
  }

  /**
   * Sends `input`, closes `stdin`, and gives all the unread output once the pipes have ended and the child has exited.
   * Input that the child does not read is dropped. If cancelled, the child runs on, the input is still sent, and all
   * the output is still there to read.
   * @throws {InvalidStateError} if there is input, but `stdin` is no pipe or you have closed it.
   */
  async communicate(
    input?: Bytes | null,
  ): Promise<[stdout: IfPiped<O, 'stdout', Buffer>, stderr: IfPiped<O, 'stderr', Buffer>]> {
    const data = input ?? '';
    checkBytes('communicate', data);
    await checkpoint();
    if (data.length > 0) this.#feed(data);
    this.stdin?.close();

    const readers: (StreamReader | null)[] = [this.stdout, this.stderr];
    const drains = readers.flatMap((reader) =>
      reader ? [createTask(() => reader.waitForEof(), { name: 'communicate' })] : [],
    );
    try {
      await gather(drains);
    } finally {
      for (const drain of drains) drain.cancel();
    }
    await this.wait();
    // Nothing is taken until nothing can be cancelled any more.
    currentScope().noteTransfer();
    const [stdout, stderr] = readers.map((reader) => reader?.readBuffer.takeAll() ?? null);
    return [stdout as IfPiped<O, 'stdout', Buffer>, stderr as IfPiped<O, 'stderr', Buffer>];
  }

  /**
   * Sends `signal` to the child, and with `processGroup` to its whole group. Once it has exited, this does nothing.
   * @throws {RangeError} if the signal is unknown.
   */
  sendSignal(signal: Signal): void {
    this.#transport.sendSignal(signal);
  }

  /** Sends SIGTERM, as `sendSignal` does. */
  terminate(): void {
    this.#transport.terminate();
  }

  /** Sends SIGKILL, as `sendSignal` does. */
  kill(): void {
    this.#transport.kill();
  }

  /**
   * Sends SIGTERM, then SIGKILL after `killTimeout`, waits for the exit, and closes the pipes. Output that has arrived
   * can still be read. If cancelled, it still finishes, and the next operation throws.
   */
  [Symbol.asyncDispose](): Promise<void> {
    return this.#transport[Symbol.asyncDispose]();
  }

  /** @internal */
  [inspect.custom](): string {
    return `Process <${this.pid}, ${this.returncode === null ? 'running' : `returncode ${this.returncode}`}>`;
  }

  #feed(data: Bytes): void {
    const stdin: StreamWriter | null = this.stdin;
    if (stdin === null) {
      throw new InvalidStateError('communicate got input for a child that has no pipe for it. Pass { stdin: PIPE }.');
    }
    this.#transport.getPipeTransport(0)?.checkWritable('communicate(input)');
    stdin.write(data);
  }
}

async function startProcess<O extends SubprocessOptions>(command: SpawnRequest): Promise<Process<O>> {
  const limit = limitOf(command.action, command.options as SubprocessOptions);
  const readerFor = (stdio: unknown): StreamReader | null => (stdio === PIPE ? new StreamReader({ limit }) : null);
  const [stdout, stderr] = [readerFor(command.options.stdout), readerFor(command.options.stderr)];
  const feeders = [null, stdout, stderr].map((reader) => reader && new StreamReaderProtocol(reader));
  const transport = await SubprocessTransport.start(command, {
    connectionMade(made) {
      for (const [fd, feeder] of feeders.entries()) {
        const pipe = made.getPipeTransport(fd);
        if (pipe !== null) feeder?.connectionMade(pipe);
      }
    },
    pipeDataReceived: (fd, data) => feeders[fd]?.dataReceived(data),
    pipeConnectionLost: (fd, error) => feeders[fd]?.connectionLost(error),
  });
  return new Process<O>(transport, stdout, stderr);
}

/**
 * Starts `program` with `args`, never through a shell. Its standard streams are inherited by default.
 * If cancelled, no child is left.
 * @throws the system's error, with its `code`, and the program or the `cwd` that is at fault as its `path`.
 */
export async function createSubprocessExec<O extends SubprocessOptions = SubprocessOptions>(
  program: string,
  args: readonly string[] = [],
  options: O = {} as O,
): Promise<Process<O>> {
  return await startProcess(execCommand('createSubprocessExec', program, args, options));
}

/** {@link createSubprocessExec} for a command line, which the shell runs. Quote outside text with `shellQuote`. */
export async function createSubprocessShell<O extends SubprocessOptions = SubprocessOptions>(
  command: string,
  options: O = {} as O,
): Promise<Process<O>> {
  return await startProcess(shellCommand('createSubprocessShell', command, options));
}
