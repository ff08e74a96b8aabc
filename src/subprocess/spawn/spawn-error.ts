import { nodeFs } from '../../transports/base/node.js';
import { show } from '../../util/check.js';
import { getSystemErrorMap } from '../../util/node-util.js';
import { cwdOf, type SpawnRequest } from './options.js';

/** What `probe` throws, if anything. */
export function failureOf(probe: () => unknown): NodeJS.ErrnoException | undefined {
  try {
    probe();
    return undefined;
  } catch (error) {
    return error as NodeJS.ErrnoException;
  }
}

function reword(cause: NodeJS.ErrnoException, action: string, attempt: string, path?: string): Error {
  const { code, errno } = cause;
  const reason = getSystemErrorMap().get(errno ?? 0)?.[1] ?? cause.message;
  const error = new Error(`${action} could not ${attempt}: ${reason} (${code}).`, { cause });
  return Object.assign(error, { code, errno, syscall: 'spawn' }, path === undefined ? {} : { path });
}

/** Node blames the program for whatever stops a spawn, even a missing `cwd`. This finds the thing at fault. */
export function spawnError(cause: NodeJS.ErrnoException, { action, program, shell, options }: SpawnRequest): Error {
  if (!/^E[A-Z0-9]+$/.test(cause.code ?? '')) return cause;
  const fs = nodeFs();
  const cwd = cwdOf(options);
  if (cwd) {
    const failure = failureOf(() => fs.accessSync(`${cwd}/.`, fs.constants.X_OK));
    if (failure !== undefined) return reword(failure, action, `enter the cwd '${cwd}'`, cwd);
  }
  return shell ? reword(cause, action, `run ${show(program)}`) : reword(cause, action, `run '${program}'`, program);
}

/** Throws if a descriptor is closed. Left to Node, its number could go to one of the child's own pipes. */
export function checkDescriptors({ action, options }: SpawnRequest): void {
  for (const name of ['stdin', 'stdout', 'stderr'] as const) {
    const fd = options[name];
    if (typeof fd !== 'number') continue;
    const failure = failureOf(() => nodeFs().fstatSync(fd));
    if (failure !== undefined) throw reword(failure, action, `use descriptor ${fd} as ${name}`);
  }
}
