// A suite is bench/<name>/suite.js. Its default export lists workloads:
//
//   { name, unit, size, sides: { 'asyncio-ts': async (size) => cost, peer: ... }, targets?: { peer: ratio }, scales? }
//
// A side measures once, in a process of its own, and gives a cost for each operation in `unit`. Lower is better.
// A ratio is a peer's cost over ours. `scales: false` leaves a workload out of the run at ten times the size.
// A suite may also export `setUp`, an async function that starts servers and returns a function to stop them.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

/** Runs a program whose last line of output is a number, and gives that number. */
export async function measureCommand(command, args) {
  const { stdout } = await promisify(execFile)(command, args.map(String), { timeout: 600_000, killSignal: 'SIGKILL' });
  const cost = Number(stdout.trim().split('\n').at(-1));
  if (stdout.trim() === '' || !Number.isFinite(cost)) throw new Error(`${args.join(' ')} printed no number: ${stdout}`);
  return cost;
}

/** {@link measureCommand} for a script, on the Node that runs the benchmark. */
export function measure(url, ...args) {
  return measureCommand(process.execPath, ['--expose-gc', fileURLToPath(url), ...args]);
}
