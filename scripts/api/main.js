// Checks the snapshot of the public API, the reference page and the page of errors against the build. With --write, updates them.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../tools.js';
import { codes, listOfMessages } from './messages.js';
import { faults, sections } from './model.js';
import { reference } from './reference.js';

function snapshot() {
  const lines = ({ signature, members }) => [signature, ...members.map((member) => `  ${member.signature}`)];
  const section = ({ title, items }) => [
    `# ${title}`,
    ...items.flatMap((item) => item.declarations.flatMap(lines)),
    '',
  ];
  return sections.flatMap(section).join('\n');
}

const errors = readFileSync(join(root, 'docs/errors.md'), 'utf8').split(/(?<=<!-- messages -->)/)[0];
const errorClasses = sections
  .flatMap(({ items }) => items)
  .filter(({ declarations }) => /^class .* extends \w*Error\b/.test(declarations[0].signature));
const unexplained = [...codes, ...errorClasses.map(({ name }) => name)].filter(
  (name) => !errors.includes(`\`${name}\``),
);

const problems = [...faults, ...unexplained.map((name) => `docs/errors.md does not explain ${name}`)];
for (const [name, text] of [
  ['api.txt', snapshot()],
  ['docs/reference.md', reference(sections)],
  ['docs/errors.md', `${errors}\n\n${listOfMessages()}\n`],
]) {
  const path = join(root, name);
  if (process.argv.includes('--write')) writeFileSync(path, text);
  else if (!existsSync(path) || readFileSync(path, 'utf8') !== text) {
    problems.push(`${name} is out of date. Run npm run api, and check that nothing released was removed or changed.`);
  }
}
console.log(problems.join('\n') || 'The public API matches its snapshot and its reference page');
process.exitCode = problems.length > 0 ? 1 : 0;
