// Writes docs/reference.md from the doc comments, with the main entry point grouped by topic.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../tools.js';

/** Each topic with the source files whose exports it has. The first that matches counts. */
const TOPICS = [
  ['Deadlines and cancellation', /^tasks\/(interruptible|fetch|retry|once|scope-tools|time-limits|abort-signal)/],
  ['Tasks and groups', /^(core\/task\/task|tasks\/(sleep|errors-of|run\/|combinators\/(group|race|any|map)))/],
  ['Errors', /^core\/errors/],
  ['Locks and limits', /^locks\//],
  ['Queues and workers', /^queues\//],
  ['Diagnostics', /^diagnostics\//],
  ["Python's timeouts, futures and loops", /^(core|tasks)\//],
  ['Streams and servers', /^(streams|transports)\//],
  ['Subprocesses', /^subprocess\//],
  ['Other types', /^/],
];
/** Names that belong elsewhere than the file that defines them. */
const ELSEWHERE = { createTask: 'Tasks and groups' };

function topicsOf(items) {
  const index = readFileSync(join(root, 'src/index.ts'), 'utf8');
  const exports = [...index.matchAll(/^export (?:type )?\{([^}]*)\} from '\.\/(.*)'/gm)];
  const topicOf = ({ name }) => {
    const file = exports.find(([, names]) => names.split(/\W+/).includes(name))?.[2] ?? '';
    return ELSEWHERE[name] ?? TOPICS.find(([, pattern]) => pattern.test(file))[0];
  };
  return TOPICS.map(([title]) => ({ title, items: items.filter((item) => topicOf(item) === title) }));
}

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
  ...declarations.map(({ example }) => example),
  declarations.flatMap(({ members }) => members.map(member)).join('\n'),
];

export function reference([main, ...others]) {
  const sections = [...topicsOf(main.items), ...others].filter(({ items }) => items.length > 0);
  const anchor = (title) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-');
  const blocks = [
    '# Reference',
    'This page lists every export. The topics come from `asyncio-ts` itself, and the other entry points follow them.',
    sections.map(({ title }) => `- [${title}](#${anchor(title)})`).join('\n'),
    '`npm run api` writes this page from the doc comments in the source.',
    ...sections.flatMap(({ title, items }) => [`## ${title}`, ...items.flatMap(item)]),
  ];
  return `${blocks.filter(Boolean).join('\n\n')}\n`;
}
