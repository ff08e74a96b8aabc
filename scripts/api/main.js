// Checks the snapshot of the public API, the reference page and the page of errors against the build. With --write, updates them.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../tools.js';
import { codes, listOfMessages } from './messages.js';
import { faults, sections } from './model.js';

function snapshot() {
  const lines = ({ signature, members }) => [signature, ...members.map((member) => `  ${member.signature}`)];
  const section = ({ title, items }) => [
    `# ${title}`,
    ...items.flatMap((item) => item.declarations.flatMap(lines)),
    '',
  ];
  return sections.flatMap(section).join('\n');
}

function reference() {
  const prose = (doc) =>
    doc
      .replace(/\{@link ([^} ]+)\s*\}/g, '`$1`')
      .replace(/@throws \{([^}]+)\}/g, 'Throws `$1`')
      .replace(/@throws/g, 'Throws')
      .replace(/@param (\w+)/g, '`$1`:');
  const code = (text) => (text.includes('`') ? `\`\` ${text} \`\`` : `\`${text}\``);
  const member = ({ signature, doc }) => `- ${code(signature)}${doc && ` ${prose(doc)}`}`;
  const item = ({ name, declarations }) => [
    `### ${name}`,
    ...declarations.map(({ signature }) => code(signature)),
    ...declarations.map(({ doc }) => prose(doc)),
    declarations.flatMap(({ members }) => members.map(member)).join('\n'),
  ];
  const blocks = [
    '# Reference',
    'Every export, from the doc comments in the source. `npm run api` writes this page.',
    ...sections.flatMap(({ title, items }) => [`## ${title}`, ...items.flatMap(item)]),
  ];
  return `${blocks.filter(Boolean).join('\n\n')}\n`;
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
  ['docs/reference.md', reference()],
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
