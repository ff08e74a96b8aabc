import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** Starts Node in the project's root. `ended` gives how it ended and what it printed. It is killed after `timeout`. */
export function startNode(args, { timeout = 60_000, env, cwd = root } = {}) {
  const { NODE_TEST_CONTEXT, ...inherited } = process.env;
  const child = spawn(process.execPath, args, { cwd, env: { ...inherited, ...env }, timeout, killSignal: 'SIGKILL' });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  const ended = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output }));
  const printed = async (text) => {
    while (!output.stdout.includes(text)) {
      if (await Promise.race([once(child.stdout, 'data').then(() => false), ended])) break;
    }
    if (!output.stdout.includes(text)) throw new Error(`It ended without printing ${text}: ${output.stderr}`);
  };
  return { child, ended, printed };
}

/** Starts an ES module, given as text, in a process of its own. It can import `asyncio-ts`. */
export function startProgram(source, { flags = [], ...options } = {}) {
  return startNode([...flags, '--input-type=module', '--eval', source], options);
}

export const runProgram = (source, options) => startProgram(source, options).ended;
