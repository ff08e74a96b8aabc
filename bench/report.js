// Writes the tables of docs/performance.md and its chart from bench/results, which `npm run bench -- --save` fills.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { drawChart } from './harness/chart.js';

const here = (path) => new URL(path, import.meta.url);
const major = ({ node }) => node.split('.')[0];
const runs = readdirSync(here('results')).map((name) => JSON.parse(readFileSync(here(`results/${name}`), 'utf8')));
const main = runs.find((run) => major(run) === '24');
const others = runs.filter((run) => run !== main);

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
    heading.push('peer', 'ratio (spread)', ...versions.map((run) => `on Node ${major(run)}`));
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

const machine = `Measured on ${main.machine}, under Linux, with Node ${runs.map(({ node }) => node).join(', ')}.`;
const page = here('../docs/performance.md');
const fill = (_, name) => `<!-- ${name} -->\n${name === 'machine' ? machine : table(name)}\n<!-- end -->`;
writeFileSync(page, readFileSync(page, 'utf8').replace(/<!-- (\w+) -->.*?<!-- end -->/gs, fill));

const bars = Object.values(main.suites)
  .flat()
  .flatMap(({ name, peers }) => peers.map((peer) => ({ name, ...peer })));
writeFileSync(here('../docs/performance.svg'), drawChart(bars));
