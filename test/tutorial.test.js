// Follows the tutorial as a reader would: it writes each file, and runs each command.
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ifSlow } from './support/long.js';
import { patternOf } from './support/pattern.js';
import { needsPostgres, startPostgres } from './support/postgres.js';
import { root, startNode } from './support/program.js';

const page = readFileSync(join(root, 'docs/tutorial.md'), 'utf8');
const folder = join(root, 'build', `tutorial-${process.versions.node}`);
rmSync(folder, { recursive: true, force: true });

/** Each step gets a folder with the files as they stand by then. */
function folderWith(files, name) {
  const cwd = join(folder, name);
  mkdirSync(cwd, { recursive: true });
  for (const [file, code] of files) writeFileSync(join(cwd, file), code);
  return cwd;
}

ifSlow(test)('the tutorial', { concurrency: 3 }, async (t) => {
  const [files, steps] = [new Map(), []];
  let withMain;
  for (const [, kind, first, rest] of page.matchAll(/^```(js|console)\n(?:\/\/|\$ node) (.*?)\n(.*?)^```/gms)) {
    if (kind === 'js') {
      files.set(first, rest);
      if (first === 'main.mjs') withMain = folderWith(files, 'main');
      continue;
    }
    const cwd = folderWith(files, `step-${steps.length}`);
    const database = files.has('db.mjs');
    steps.push(
      t.test(`node ${first}`, database ? needsPostgres() : {}, async (step) => {
        const postgres = database ? await startPostgres() : undefined;
        step.after(() => postgres?.stop());
        const { stdout, stderr } = await startNode(first.split(' '), { cwd, env: { NO_COLOR: '1', ...postgres?.env } })
          .ended;
        assert.match(stdout, patternOf(rest), `${stdout}${stderr}`);
        assert.equal(stderr, '');
      }),
    );
  }
  assert.equal(steps.length, 7);

  const shutdown = t.test('Ctrl-C sends what is queued', async () => {
    const { child, printed, ended } = startNode(['main.mjs'], { cwd: withMain, env: { PORT: '0' } });
    const port = new Promise((resolve) => child.stdout.once('data', (text) => resolve(text.match(/\d{4,}/)[0])));
    await printed('port');
    assert.equal(await (await fetch(`http://127.0.0.1:${await port}/order/tea`)).text(), 'queued');
    child.kill('SIGINT');
    const { stdout, stderr } = await ended;
    assert.deepEqual([stdout.split('\n').slice(1), stderr], [['sent tea', 'stopped', ''], '']);
  });
  await Promise.all([...steps, shutdown]);
});
