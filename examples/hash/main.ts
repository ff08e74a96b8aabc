// Hashes a folder's files on all cores, and prints what `sha256sum` would.
//   node build/examples/hash/main.js FOLDER
import { opendir } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { run, taskGroup } from 'asyncio-ts';
import { SharedQueue, ThreadPoolExecutor } from 'asyncio-ts/threads';
import type * as hasher from './hasher.js';

const [folder, ...rest] = process.argv.slice(2);
if (folder === undefined || rest.length > 0) {
  console.error('Usage: node build/examples/hash/main.js FOLDER');
  process.exit(2);
}

// The reader may leave early, as `head` does.
process.stdout.on('error', () => process.exit(1));

function complain(error: unknown): void {
  console.error((error as Error).message);
  process.exitCode = 1;
}

/** The bound on `paths` holds the walk back, so a tree of any size takes little memory. */
async function walk(folder: string, paths: SharedQueue<string>): Promise<void> {
  for await (const entry of (await opendir(folder).catch(complain)) ?? []) {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) await walk(path, paths);
    else if (entry.isFile()) await paths.put(path);
  }
}

function lineOf(path: string, digest: string): string {
  const escaped = path.replaceAll('\\', '\\\\').replaceAll('\n', '\\n').replaceAll('\r', '\\r');
  return `${escaped === path ? '' : '\\'}${digest}  ${escaped}`;
}

await run(async () => {
  const paths = new SharedQueue<string>(64);
  const results = new SharedQueue<hasher.Result>(64);
  await using pool = new ThreadPoolExecutor({ maxWorkers: availableParallelism() });
  const { hashAll } = pool.module<typeof hasher>(new URL('./hasher.js', import.meta.url));

  await taskGroup(async (group) => {
    group.createTask(async () => {
      for await (const result of results) {
        if ('error' in result) complain(result.error);
        else console.log(lineOf(result.path, result.digest));
      }
    });
    await taskGroup(async (hashers) => {
      for (let count = 0; count < pool.maxWorkers; count++) hashers.createTask(() => hashAll(paths, results));
      await walk(folder, paths);
      paths.shutdown();
    });
    results.shutdown();
  });
});
