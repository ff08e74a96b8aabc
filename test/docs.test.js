// Every `ts` block of the README and the manual is type-checked and run as a program of its own.
//   - A `text` block right after it is what it must print. `…` there stands for any text within a line.
//   - A block that starts with `// file: name.ts` is a module that the page's other blocks can import.
//   - A block that mentions REDIS_URL runs with that variable set to a server started for it.
//   - A block that imports pg runs with PGHOST and PGUSER set to a server started for it.
import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { before, describe, test } from 'node:test';
import { ifSlow } from './support/long.js';
import { needs } from './support/needs.js';
import { patternOf } from './support/pattern.js';
import { needsPostgres, startPostgres } from './support/postgres.js';
import { root, startNode } from './support/program.js';

const folder = join(root, 'build', `docs-${process.versions.node}`);
const pages = ['README.md', ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`)];

const examples = pages
  .filter((page) => page.endsWith('.md'))
  .flatMap((page) => {
    const text = readFileSync(join(root, page), 'utf8');
    return [...text.matchAll(/^```ts\n(.*?)^```\n(?:\n```text\n(.*?)^```)?/gms)].map((match) => {
      const line = text.slice(0, match.index).split('\n').length;
      const module = match[1].match(/^\/\/ file: (\S+)\.ts/)?.[1];
      const path = join(folder, basename(page, '.md'), module ?? `line-${line}`);
      return { title: `${page}:${line}`, code: match[1], output: match[2], module, path };
    });
  });

let compiled;
before(async () => {
  rmSync(folder, { recursive: true, force: true });
  for (const { path, code } of examples) {
    mkdirSync(join(path, '..'), { recursive: true });
    writeFileSync(`${path}.ts`, code);
  }
  const compilerOptions = { target: 'es2023', module: 'nodenext', strict: true, types: ['node'], skipLibCheck: true };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  compiled = await startNode([join(root, 'node_modules/typescript/bin/tsc'), '--project', folder]).ended;
});

test('the examples type-check', () => assert.equal(compiled.stdout + compiled.stderr, ''));

describe('the examples', { concurrency: 3 }, () => {
  for (const { title, code, output, path } of examples.filter((example) => !example.module)) {
    const usesRedis = code.includes('REDIS_URL');
    const usesPostgres = code.includes("from 'pg'");
    const options = { ...(usesRedis && needs('redis-server')), ...(usesPostgres && needsPostgres()) };
    (title.startsWith('README') ? test : ifSlow(test))(`the example at ${title} runs`, options, async (t) => {
      const postgres = usesPostgres ? await startPostgres() : undefined;
      t.after(() => postgres?.stop());
      const redis = usesRedis ? await (await import('./support/redis.js')).startRedis() : undefined;
      t.after(() => redis?.stop());
      const ended = await startNode([`${path}.js`], {
        env: { REDIS_URL: redis?.url, ...postgres?.env },
        cwd: join(path, '..'),
      }).ended;
      assert.equal(ended.code, 0, ended.stderr);
      if (output !== undefined) assert.match(ended.stdout, patternOf(output));
    });
  }
});
