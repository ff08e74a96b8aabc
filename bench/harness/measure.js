// A suite is bench/<name>/suite.js. Its default export lists workloads:
//
//   { name, unit, size, sides: { 'asyncio-ts': async (size) => cost, peer: ... }, targets?: { peer: ratio }, scales? }
//
// A side measures once, in a process of its own, and gives a cost for each operation in `unit`. Lower is better.
// A ratio is a peer's cost over ours. `scales: false` leaves a workload out of the run at ten times the size.
// A suite may also export `setUp`, an async function that starts servers and returns a function to stop them.
import { execFile } from 'node:child_process';
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

/** Runs a program whose last line of output is a number, and gives that number. */
export async function measureCommand(command, args) {
  const { stdout } = await promisify(execFile)(command, args.map(String), { timeout: 600_000, killSignal: 'SIGKILL' });
  const cost = Number(stdout.trim().split('\n').at(-1));
  if (stdout.trim() === '' || !Number.isFinite(cost)) throw new Error(`${args.join(' ')} printed no number: ${stdout}`);
  return cost;
}

const FLAGS = { bun: ['--expose-gc'], deno: ['run', '--allow-all', '--v8-flags=--expose-gc'], node: ['--expose-gc'] };
let runtime = { name: 'node', path: process.execPath, version: process.versions.node };

/** Has the scripts run on the `bun` or `deno` at `path`, or else on this Node. Gives its name and version. */
export async function useRuntime(path) {
  if (path === undefined) return runtime;
  const { stdout } = await promisify(execFile)(path, ['--version']);
  runtime = { name: basename(path, '.exe'), path, version: stdout.match(/\d[\d.]+/)[0] };
  return runtime;
}

/** {@link measureCommand} for a script. */
export function measure(url, ...args) {
  return measureCommand(runtime.path, [...FLAGS[runtime.name], fileURLToPath(url), ...args]);
}
