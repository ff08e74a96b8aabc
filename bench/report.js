// Writes the tables of docs/performance.md and the README, and the chart, from bench/results, which `npm run bench -- --save` fills.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { drawChart } from './harness/chart.js';

const here = (path) => new URL(path, import.meta.url);
const runs = readdirSync(here('results')).map((name) => JSON.parse(readFileSync(here(`results/${name}`), 'utf8')));
const main = runs.find((run) => run.label === 'Node 24');
const isNode = ({ label }) => label.startsWith('Node');
const others = runs.filter((run) => run !== main).sort((a, b) => isNode(b) - isNode(a));

const number = (value) => value.toLocaleString('en', { maximumSignificantDigits: 3 });
const row = (cells) => `| ${cells.join(' | ')} |`;

function ratioOn(run, suite, name, peer) {
  const found = run.suites[suite]?.find((one) => one.name === name)?.peers.find((one) => one.peer === peer);
  return found === undefined ? '' : number(found.ratio);
}

function table(suite) {
  const workloads = main.suites[suite];
  const grows = workloads.some(({ growth }) => growth !== undefined);
  const versions = others.filter((run) => suite in run.suites);
  const own = ({ name, cost, unit, growth }) => [
    name,
    `${number(cost)} ${unit}`,
    ...(grows ? [growth === undefined ? '' : `× ${number(growth)}`] : []),
  ];
  const heading = ['workload', 'our cost', ...(grows ? ['at ten times the size'] : [])];
  if (workloads.some(({ peers }) => peers.length > 0)) {
    heading.push('peer', 'ratio (spread)', ...versions.map((run) => `on ${run.label}`));
  }
  const rows = workloads.flatMap((workload) =>
    workload.peers.length === 0
      ? [own(workload)]
      : workload.peers.map((peer, index) => [
          ...own(workload).map((cell) => (index === 0 ? cell : '')),
          peer.peer,
          `**${number(peer.ratio)}** (${number(peer.low)} to ${number(peer.high)})`,
          ...versions.map((run) => ratioOn(run, suite, workload.name, peer.peer)),
        ]),
  );
  return [row(heading), `|${'---|'.repeat(heading.length)}`, ...rows.map(row)].join('\n');
}

/** The README's rows: what to call each, and its suite, workload and peer. */
const HEADLINES = [
  ['an Express gateway', 'gateway', 'time for each request', 'AbortSignals', 'signals passed by hand'],
  ['the same gateway', 'gateway', 'time for each request', 'Effect'],
  ['a deadline that does not fire', 'tasks', 'a deadline', 'Effect'],
  ['start and cancel a task', 'tasks', 'start and cancel', 'Effect'],
  ['a busy lock', 'tasks', 'only awaits', 'async-mutex'],
  ['a busy key', 'pieces', 'one of 100 keys', 'async-lock'],
  ['a queue of 1', 'tasks', 'queue of 1', 'async-channel'],
  ['an `await` in other code, while a deadline is open', 'overhead', 'while a deadline is open', 'no library'],
];

function headlines() {
  const rows = HEADLINES.map(([title, suite, part, peer, peerTitle = peer]) => {
    const { name } = main.suites[suite].find((workload) => workload.name.includes(part));
    return [title, peerTitle, ratioOn(main, suite, name, peer)];
  });
  return [row(['workload', 'against', 'ratio']), '|---|---|---|', ...rows.map(row)].join('\n');
}

const versions = [main, ...others].map(({ label, version }) => `${label.split(' ')[0]} ${version}`);
const BLOCKS = { machine: () => `Measured on ${main.machine}, under Linux, with ${versions.join(', ')}.`, headlines };
const fill = (_, name) => `<!-- ${name} -->\n${(BLOCKS[name] ?? table)(name)}\n<!-- end -->`;
for (const page of [here('../docs/performance.md'), here('../README.md')]) {
  writeFileSync(page, readFileSync(page, 'utf8').replace(/<!-- (\w+) -->.*?<!-- end -->/gs, fill));
}

const bars = Object.values(main.suites)
  .flat()
  .flatMap(({ name, peers }) => peers.map((peer) => ({ name, ...peer })));
writeFileSync(here('../docs/performance.svg'), drawChart(bars));
