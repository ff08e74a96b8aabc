// Runs in each thread, where blocking calls hold up nothing else.
import { createHash } from 'node:crypto';
import { closeSync, openSync, readSync } from 'node:fs';
import type { SharedQueue } from 'asyncio-ts/threads';

export type Result = { path: string; digest: string } | { error: unknown };

const chunk = Buffer.alloc(1 << 20);

function hash(path: string): Result {
  try {
    const sha256 = createHash('sha256');
    const file = openSync(path, 'r');
    try {
      for (let size = readSync(file, chunk); size > 0; size = readSync(file, chunk))
        sha256.update(chunk.subarray(0, size));
    } finally {
      closeSync(file);
    }
    return { path, digest: sha256.digest('hex') };
  } catch (error) {
    return { error };
  }
}

export function hashAll(paths: SharedQueue<string>, results: SharedQueue<Result>): void {
  for (const path of paths) results.putSync(hash(path));
}
