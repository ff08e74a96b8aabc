import type { ChildProcess } from 'node:child_process';
import { currentScope } from '../core/scope/context.js';
import { uncancellable } from '../core/scope/nested.js';
import { suspend } from '../core/wait/suspend.js';
import { atExit } from '../host/index.js';
import { dependants } from '../host/node/dependants.js';
import { setImmediate } from '../host/node/timers.js';
import { type Signal, signalName } from '../signals/handlers.js';
import { sleep } from '../tasks/sleep.js';
import { type BaseProtocol, BaseTransport, type WriteBufferLimits } from '../transports/base/base-transport.js';
import { LoopContext } from '../transports/base/loop-context.js';
import { systemError } from '../transports/base/node.js';
import { type Protocol, Transport } from '../transports/byte-stream/transport.js';
import { warnIgnoredOption } from '../util/options.js';
import { RunningChild } from './child.js';
import { type Launched, launch } from './spawn/launch.js';
import type { SpawnOptions, SpawnRequest } from './spawn/options.js';

/**
 * The callbacks of a child process. Each is optional. `connectionLost` comes once it has exited and all its pipes have
 * closed. `pauseWriting` and `resumeWriting` are about its standard input.
 */
export interface SubprocessProtocol extends BaseProtocol<SubprocessTransport> {
  /** The child wrote to its standard output (1) or error (2). The bytes are the protocol's to keep. */
  pipeDataReceived?(fd: 1 | 2, data: Buffer): unknown;
  /** One of its pipes has closed, because of `error` or else with `null`. */
  pipeConnectionLost?(fd: 0 | 1 | 2, error: Error | null): unknown;
  /** It has exited. More output may follow. */
  processExited?(): unknown;
}

/** How many more bytes each pipe delivers once disposal has begun. It is more than a pipe holds. */
const LAST_OUTPUT = 1024 * 1024;

/** libuv reads this much at a time. Less has emptied the pipe, and may be the child's last output. */
const FULL_READ = 65_536;

/** The end of `run` must not close these pipes by itself: a child that is ending may still write to them. */
class ChildContext extends LoopContext {
  override addFinalizer(): void {}
}

/** A child process and its pipes, which call a protocol as things happen. */
export class SubprocessTransport extends BaseTransport<SubprocessProtocol> implements AsyncDisposable {
  readonly #child: RunningChild;
  readonly #spawned: ChildProcess;
  readonly #pipes: (Transport | null)[];
  readonly #disown: () => void;
  /** How many of the pipes and the exit the protocol has yet to hear the end of. */
  #unannounced: number;
  #groupGone = false;
  #closing = false;
  #disposal: 'begun' | 'done' | undefined;

  /**
   * Starts a child. If cancelled, a child that has started is disposed of first.
   * @internal
   */
  static async start(command: SpawnRequest, protocol: SubprocessProtocol): Promise<SubprocessTransport> {
    const transport = new SubprocessTransport(protocol, await launch(command), command.options);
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

  /** @internal */
  constructor(protocol: SubprocessProtocol, { spawned, sockets }: Launched, options: SpawnOptions) {
    super(protocol, new ChildContext());
    this.#spawned = spawned;
    // Node would destroy it on the exit, and a write in progress would then fail with an error of Node's insides.
    Reflect.defineProperty(spawned, 'stdin', { value: null });
    this.#child = new RunningChild(spawned, options, {
      onExit: () => this.#onExit(),
      onGone: () => {
        this.#groupGone = true;
        this.#disownIfOver();
      },
    });
    this.#disown = this.#own();
    this.#pipes = ([0, 1, 2] as const).map((fd) => {
      const socket = sockets[fd];
      const mode = fd === 0 ? 'write' : 'read';
      return socket ? new Transport(socket, this.#pipeProtocol(fd), { mode, context: this.context }) : null;
    });
    this.#unannounced = 1 + this.#pipes.filter(Boolean).length;
    for (const pipe of this.#pipes) pipe?.start();
    this.call('connectionMade', (current) => current.connectionMade?.(this));
  }

  /** The child's process id. */
  getPid(): number {
    return this.#child.pid;
  }

  /** `null` while the child runs, then its exit code, or -N if signal N ended it. */
  getReturncode(): number | null {
    return this.#child.returncode;
  }

  /** The pipe to the child's standard input (0), output (1) or error (2), or `null` if that is no pipe. */
  getPipeTransport(fd: number): Transport | null {
    return this.#pipes[fd] ?? null;
  }

  /** Gives Node's `ChildProcess` for the name `subprocess`, and `fallback` for any other. */
  getExtraInfo(name: string, fallback: unknown = null): unknown {
    return name === 'subprocess' ? this.#spawned : fallback;
  }

  /** Sends `signal` to the child, and with `processGroup` to its whole group. Once it has exited, this does nothing. */
  sendSignal(signal: Signal): void {
    this.#child.signal(signalName('sendSignal', signal));
  }

  /** Sends SIGTERM, as `sendSignal` does. */
  terminate(): void {
    this.#child.signal('SIGTERM');
  }

  /** Sends SIGKILL, as `sendSignal` does. */
  kill(): void {
    this.#child.signal('SIGKILL');
  }

  /** Whether it has been closed, or has ended by itself. */
  isClosing(): boolean {
    return this.#closing;
  }

  /** Closes the pipes and kills whatever still runs, without waiting. `await using` is the gentle way. */
  close(): void {
    this.#closing = true;
    this.#child.signalRemains('SIGKILL');
    for (const pipe of this.#pipes) pipe?.forceClose();
  }

  /** The same as `close`. */
  abort(): void {
    this.close();
  }

  /** How many bytes for the child's standard input have not been handed to the kernel. */
  getWriteBufferSize(): number {
    return this.#pipes[0]?.getWriteBufferSize() ?? 0;
  }

  /** The watermarks of the child's standard input. */
  override getWriteBufferLimits(): { high: number; low: number } {
    return this.#pipes[0]?.getWriteBufferLimits() ?? super.getWriteBufferLimits();
  }

  /** Sets the watermarks of the child's standard input. */
  override setWriteBufferLimits(limits?: WriteBufferLimits): void {
    const stdin = this.#pipes[0];
    if (stdin) stdin.setWriteBufferLimits(limits);
    else
      for (const name in limits) warnIgnoredOption('setWriteBufferLimits', name, 'Start the child with stdin: PIPE.');
  }

  /** @internal */
  waitForExit(): Promise<number> {
    return this.#child.wait();
  }

  /** @internal */
  fail(error: Error): void {
    this.error ??= error;
    this.close();
  }

  /**
   * Sends SIGTERM, then SIGKILL after `killTimeout`, waits for the exit, and closes the pipes.
   * If cancelled, it still finishes, and the next operation throws.
   */
  [Symbol.asyncDispose](): Promise<void> {
    return uncancellable(() =>
      this.#disposal === undefined ? this.#dispose() : this.until('a child to end', () => this.#disposal === 'done'),
    );
  }

  async #dispose(): Promise<void> {
    this.#disposal = 'begun';
    this.#closing = true;
    const [stdin, ...outputs] = this.#pipes;
    // A child that is blocked on a full pipe, or waits for input, could not end in good order.
    for (const pipe of outputs) pipe?.resumeReading();
    const ended = this.#child.end();
    stdin?.shutDown();
    await ended;
    // A descendant may hold a pipe open for ever, so this takes only what is in it now.
    if (outputs.some((pipe) => pipe?.isReading())) await afterPoll();
    for (const pipe of this.#pipes) pipe?.forceClose();
    if (this.context.scheduler.running) await this.until('a child to end', () => this.lost);
    this.#disposal = 'done';
    this.#disown();
    this.notify();
  }

  /** Sees to it that the child ends with its run, and failing that with this process. Gives the undo. */
  #own(): () => void {
    const { root } = this.context;
    const end = (): Promise<void> => this[Symbol.asyncDispose]();
    const unhook = atExit(() => this.#child.signalRemains('SIGTERM'));
    if (root.managed) root.finalizers.add(end);
    dependants.add(end);
    return () => {
      root.finalizers.delete(end);
      dependants.delete(end);
      unhook();
    };
  }

  #pipeProtocol(fd: 0 | 1 | 2): Protocol {
    let allowance = LAST_OUTPUT;
    return {
      dataReceived: (data) => {
        if (data.length < FULL_READ) this.#child.noteFatalSignal();
        this.call('pipeDataReceived', (protocol) => protocol.pipeDataReceived?.(fd as 1 | 2, data));
        if (this.#disposal === undefined) return;
        allowance -= data.length;
        if (allowance > 0) this.#pipes[fd]?.resumeReading();
        else this.#pipes[fd]?.forceClose();
      },
      eofReceived: () => this.#child.noteFatalSignal(),
      pauseWriting: () => void this.call('pauseWriting', (protocol) => protocol.pauseWriting?.()),
      resumeWriting: () => void this.call('resumeWriting', (protocol) => protocol.resumeWriting?.()),
      connectionLost: (error) =>
        this.#announce('pipeConnectionLost', (protocol) => protocol.pipeConnectionLost?.(fd, error)),
    };
  }

  #onExit(): void {
    const stdin = this.#pipes[0];
    if (stdin?.getWriteBufferSize()) stdin.fail(systemError('EPIPE', 'The child exited before it had read its input'));
    else stdin?.forceClose();
    this.#announce('processExited', (protocol) => protocol.processExited?.());
  }

  #announce(name: string, invoke: (protocol: SubprocessProtocol) => unknown): void {
    this.call(name, invoke);
    if (--this.#unannounced > 0) return;
    this.#closing = true;
    this.announceLoss();
    this.#disownIfOver();
  }

  #disownIfOver(): void {
    if (this.#groupGone && this.#unannounced === 0) this.#disown();
  }
}

/** Waits until libuv has polled, which it does between any two immediates. */
function afterPoll(): Promise<void> {
  return suspend((resolve) => void setImmediate(() => setImmediate(resolve)), {
    label: "a child's last output",
    outside: true,
  });
}
