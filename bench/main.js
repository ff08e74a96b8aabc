// npm run bench -- [suite...] [--only TEXT] [--sides A,B] [--rounds N] [--runtime PATH] [--scale] [--save]
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { ensureInstalled } from '../scripts/tools.js';
import { useRuntime } from './harness/measure.js';

const OURS = 'asyncio-ts';
const here = (path) => new URL(path, import.meta.url);
const { values: options, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    only: { type: 'string', default: '' },
    sides: { type: 'string' },
    runtime: { type: 'string' },
    rounds: { type: 'string', default: '5' },
    scale: { type: 'boolean', default: false },
    save: { type: 'boolean', default: false },
  },
});

const runtime = await useRuntime(options.runtime);
const label =
  runtime.name === 'node' ? `Node ${runtime.version.split('.')[0]}` : { bun: 'Bun', deno: 'Deno' }[runtime.name];

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const round = (value) => Number(value.toPrecision(3));

/** Sides take turns within a round, so that a slow moment of the machine falls on all of them alike. */
async function compare({ name, unit, size, sides, targets = {}, scales = true }) {
  const names = Object.keys(sides).filter(
    (side) => side === OURS || (options.sides?.split(',').includes(side) ?? true),
  );
  const costs = Object.fromEntries(names.map((side) => [side, []]));
  for (let turn = 0; turn < Number(options.rounds); turn++) {
    for (const side of names) costs[side].push(await sides[side](size));
  }
  const peers = names
    .filter((side) => side !== OURS)
    .map((peer) => {
      const ratios = costs[peer].map((cost, turn) => cost / costs[OURS][turn]);
      const [low, high] = [Math.min(...ratios), Math.max(...ratios)].map(round);
      return { peer, cost: round(median(costs[peer])), ratio: round(median(ratios)), low, high, target: targets[peer] };
    });
  const cost = median(costs[OURS]);
  const growth = options.scale && scales ? round((await sides[OURS](size * 10)) / cost) : undefined;
  return { name, unit, size, cost: round(cost), growth, peers };
}

function print({ name, unit, cost, growth, peers }) {
  console.log(`\n${name}: ${cost} ${unit}${growth ? `, and ${growth} times that at ten times the size` : ''}`);
  for (const { peer, cost, ratio, low, high, target } of peers) {
    const verdict = target === undefined ? '' : `target ${target}: ${ratio >= target ? 'met' : 'MISSED'}`;
    console.log(
      `  ${peer.padEnd(24)}${`${cost} ${unit}`.padEnd(20)}${`${ratio}x (${low} to ${high})`.padEnd(28)}${verdict}`,
    );
  }
}

function save(suite, results) {
  const file = here(`results/${label.toLowerCase().replace(' ', '-')}.json`);
  const saved = existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : {};
  const kept = options.only ? (saved.suites?.[suite] ?? []) : [];
  const merged = new Map([...kept, ...results].map((result) => [result.name, result]));
  const machine = `${cpus().length} cores of ${cpus()[0].model}`;
  const suites = { ...saved.suites, [suite]: [...merged.values()] };
  mkdirSync(here('results'), { recursive: true });
  writeFileSync(file, `${JSON.stringify({ label, version: runtime.version, machine, suites }, null, 2)}\n`);
}

ensureInstalled(fileURLToPath(here('.')));
const known = readdirSync(here('.')).filter((name) => existsSync(here(`${name}/suite.js`)));
const unknown = positionals.filter((name) => !known.includes(name));
if (unknown.length > 0) throw new Error(`There is no suite ${unknown}. Choose from ${known.join(', ')}.`);

console.log(`${label}, version ${runtime.version}. A ratio is the peer's cost over ours: above 1, we are ahead.`);
for (const suite of positionals.length > 0 ? positionals : known) {
  const { default: workloads, setUp } = await import(here(`${suite}/suite.js`));
  const results = [];
  let tearDown;
  try {
    tearDown = await setUp?.();
    for (const workload of workloads.filter(({ name }) => name.includes(options.only))) {
      results.push(await compare(workload));
      print(results.at(-1));
    }
    if (options.save) save(suite, results);
  } catch (error) {
    console.error(`\nThe ${suite} suite failed: ${error.message}`);
    process.exitCode = 1;
  } finally {
    await tearDown?.();
  }
}
