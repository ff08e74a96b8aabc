// What a child is started with, and the checks of it.
import { nodeModule } from '../../host/node/modules.js';
import { badTime, checkOptions, isTime, show } from '../../util/check.js';
import { checkOptionNames, warnIgnoredOption } from '../../util/options.js';

/** Connects one of a child's standard streams to a new pipe. */
export const PIPE = 'pipe' as const;
/** For `stderr`: the very channel that `stdout` goes to, so the order of the child's writes is kept. */
export const STDOUT = 'stdout' as const;
/** Connects one of a child's standard streams to the null device. */
export const DEVNULL = 'devnull' as const;

/** Where a standard stream goes. A number is an open descriptor, which stays the caller's. `null` inherits ours. */
export type Stdio = typeof PIPE | typeof DEVNULL | number | null | undefined;

/** The options of `subprocessExec` and `subprocessShell`. */
export interface SpawnOptions {
  /** The child's standard input. */
  stdin?: Stdio;
  /** The child's standard output. */
  stdout?: Stdio;
  /** The child's standard error. */
  stderr?: Stdio | typeof STDOUT;
  /** The child's working directory. The default is ours. */
  cwd?: string | URL | undefined;
  /** The child's whole environment. The default is ours. */
  env?: Readonly<Record<string, string | undefined>> | undefined;
  /** The user that the child runs as, by name or id. Only a privileged process may change it. The default is ours. */
  user?: string | number | null | undefined;
  /** The group that the child runs as, by name or id. The default is the group of `user`, or else ours. */
  group?: string | number | null | undefined;
  /** Node's name for `user`. */
  uid?: number | undefined;
  /** Node's name for `group`. */
  gid?: number | undefined;
  /** Starts the child in a new session and process group, so that signals and disposal reach its descendants too. */
  processGroup?: boolean | undefined;
  /** How long disposal waits between SIGTERM and SIGKILL, in milliseconds. The default is 5000. */
  killTimeout?: number | undefined;
}

/**
 * What to start, once it has been checked.
 * @internal
 */
export interface SpawnRequest {
  /** The public function that was called. */
  readonly action: string;
  /** The program, or the command line if `shell` is set. */
  readonly program: string;
  readonly args: readonly string[];
  readonly shell: boolean;
  readonly options: SpawnOptions;
}

/** @internal */
export function cwdOf({ cwd }: SpawnOptions): string | undefined {
  return cwd instanceof URL ? nodeModule('node:url').fileURLToPath(cwd) : cwd;
}

function checkText(what: string, value: unknown): void {
  if (typeof value !== 'string') throw new TypeError(`${what} got ${show(value)}. Pass a string.`);
  if (value.includes('\0')) throw new RangeError(`${what} got ${show(value)}. Pass a string with no NUL in it.`);
}

function checkStdio(action: string, name: 'stdin' | 'stdout' | 'stderr', value: unknown): void {
  if (value === undefined || value === null || value === PIPE || value === DEVNULL) return;
  if (value === STDOUT && name === 'stderr') return;
  if (typeof value !== 'number' || value < 0 || value !== (value | 0)) {
    const choices = name === 'stderr' ? 'PIPE, DEVNULL, STDOUT' : 'PIPE, DEVNULL';
    throw new TypeError(`The ${name} of ${action} got ${show(value)}. Pass ${choices} or a descriptor.`);
  }
}

const OPTIONS = [
  'stdin',
  'stdout',
  'stderr',
  'cwd',
  'env',
  'processGroup',
  'killTimeout',
  'user',
  'group',
  'uid',
  'gid',
];
const TEXT = 'Output is bytes. For text, use lines({ encoding }) or toString().';
const GROUP = 'Write processGroup: true.';
/** For the names of `node:child_process`, execa and Python. */
const REMEDIES = {
  encoding: TEXT,
  text: TEXT,
  detached: GROUP,
  startNewSession: GROUP,
  stdio: 'Write stdin, stdout and stderr, as in { stdout: PIPE }.',
  input: 'Write { stdin: PIPE }, and call communicate(input).',
  timeout: 'Start the child with `await using` inside timeout(ms, () => ...).',
  signal: 'Start the child with `await using` inside cancelOn(signal, () => ...).',
};

function warnOfIgnored({ action, shell, options }: SpawnRequest): void {
  const streams = action.startsWith('create');
  const other = action.replace(/Exec$/, 'Shell');
  const remedies = { ...REMEDIES, shell: shell ? 'The shell is always /bin/sh.' : `Use ${other} for a command line.` };
  checkOptionNames(action, options, streams ? [...OPTIONS, 'limit'] : OPTIONS, remedies);
  if (streams && Reflect.get(options, 'limit') !== undefined && options.stdout !== PIPE && options.stderr !== PIPE) {
    warnIgnoredOption(action, 'limit', 'It applies to the output that you read. Add stdout: PIPE.');
  }
}

function checked(command: SpawnRequest): SpawnRequest {
  const { action, options } = command;
  checkOptions(action, options, '{ stdout: PIPE }');
  for (const name of ['stdin', 'stdout', 'stderr'] as const) checkStdio(action, name, options[name]);
  const { cwd, env, killTimeout = 0, processGroup = false } = options;
  if (cwd !== undefined && !(cwd instanceof URL)) checkText(`The cwd of ${action}`, cwd);
  if (env !== undefined) checkOptions(`The env of ${action}`, env, "{ ...process.env, LANG: 'C' }");
  if (!isTime(killTimeout) || killTimeout < 0) throw badTime(`The killTimeout of ${action}`, killTimeout);
  if (typeof processGroup !== 'boolean') {
    throw new TypeError(`The processGroup of ${action} got ${show(processGroup)}. Pass true or false.`);
  }
  warnOfIgnored(command);
  return command;
}

/** @internal */
export function execCommand(
  action: string,
  program: string,
  args: readonly string[],
  options: SpawnOptions,
): SpawnRequest {
  checkText(`The program of ${action}`, program);
  if (program === '') throw new RangeError(`The program of ${action} got ''. Pass a name or a path.`);
  if (!Array.isArray(args)) {
    throw new TypeError(`${action} needs an array of arguments but got ${show(args)}. Pass [] if there are none.`);
  }
  for (const [index, arg] of args.entries()) checkText(`Argument ${index} of ${action}`, arg);
  return checked({ action, program, args: [...args], shell: false, options });
}

/** @internal */
export function shellCommand(action: string, line: string, options: SpawnOptions): SpawnRequest {
  checkText(`The command of ${action}`, line);
  // Node refuses an empty command, which to a shell is the same as a blank one.
  return checked({ action, program: line || ' ', args: [], shell: true, options });
}

/** @internal */
export function leadsGroup(options: SpawnOptions): boolean {
  return options.processGroup === true && process.platform !== 'win32';
}
