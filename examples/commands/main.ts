// Runs shell commands a few at a time, each with a time limit, and prefixes every line that they print.
//
//   node build/examples/commands/main.js --jobs 2 --timeout 1000 'ls /' 'sleep 60' 'echo oops >&2; exit 3'
import { parseArgs } from 'node:util';
import {
  createSubprocessShell,
  DEVNULL,
  LimitOverrunError,
  map,
  PIPE,
  run,
  STDOUT,
  TimeoutError,
  timeout,
} from 'asyncio-ts';

const { values, positionals: commands } = parseArgs({
  allowPositionals: true,
  options: { jobs: { type: 'string', default: '4' }, timeout: { type: 'string', default: '10000' } },
});

/** However this ends, by a timeout or by Ctrl-C too, `await using` leaves nothing of the command running. */
async function execute(command: string, print: (line: string) => void): Promise<number> {
  await using child = await createSubprocessShell(command, {
    stdin: DEVNULL,
    stdout: PIPE,
    stderr: STDOUT,
    processGroup: true,
  });
  for await (const line of child.stdout.lines()) print(line);
  return await child.wait();
}

async function succeeds(command: string, index: number): Promise<boolean> {
  const print = (line: string): void => console.log(`[${index + 1}] ${line}`);
  print(`$ ${command}`);
  try {
    const code = await timeout(Number(values.timeout), () => execute(command, print));
    if (code !== 0) print(`failed with code ${code}`);
    return code === 0;
  } catch (error) {
    if (error instanceof TimeoutError) print('timed out');
    else if (error instanceof LimitOverrunError) print('stopped: a line is too long');
    else throw error;
    return false;
  }
}

await run(async () => {
  let failures = 0;
  for await (const ok of map(commands, succeeds, { concurrency: Number(values.jobs), ordered: false })) {
    if (!ok) failures++;
  }
  console.log(`${commands.length - failures} of ${commands.length} succeeded`);
  process.exitCode = failures === 0 ? 0 : 1;
});
