import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { root } from './support/program.js';

const pages = ['.', 'docs', 'conformance'].flatMap((folder) =>
  readdirSync(join(root, folder)).flatMap((name) => (name.endsWith('.md') ? join(folder, name) : [])),
);
const proseOf = (page) => readFileSync(join(root, page), 'utf8').replace(/^```.*?^```/gms, '');
/** As on GitHub, a second heading of the same name gets the suffix `-1`. */
function anchorsOf(page) {
  const slugs = [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, index) => {
    const earlier = slugs.slice(0, index).filter((other) => other === slug).length;
    return earlier === 0 ? slug : `${slug}-${earlier}`;
  });
}
const linksOf = (page) =>
  [
    ...proseOf(page)
      .replace(/`[^`\n]*`/g, '')
      .matchAll(/(?<!\\)\[[^[\]]*\]\(([^)]+)\)/g),
  ].map(([, link]) => link);

test('every link between pages leads to a file, and to a heading in it', () => {
  const links = pages
    .flatMap((page) => linksOf(page).map((link) => ({ page, link })))
    .filter(({ link }) => !/^https?:/.test(link));
  const broken = links.filter(({ page, link }) => {
    const [path, anchor] = link.split('#');
    const target = path === '' ? page : join(dirname(page), path);
    return !existsSync(join(root, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
  });
  assert.ok(links.length > 50);
  assert.deepEqual(broken, []);
});

test('the README leads to every page of the manual', () => {
  const linked = linksOf('README.md').map((link) => link.split('#')[0]);
  assert.deepEqual(
    pages.filter((page) => page.startsWith('docs') && !linked.includes(page)),
    [],
  );
});
