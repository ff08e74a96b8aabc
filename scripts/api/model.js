// Reads the public API out of the compiler's declarations, whose names the bundling of them may change.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from '@typescript/typescript6';
import { compiled, root } from '../tools.js';

const { name: packageName, exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const entryPoints = Object.entries(exports)
  .filter(([, target]) => target.types)
  .map(([path, target]) => ({
    specifier: packageName + path.slice(1),
    file: join(compiled, target.types.default.replace('./dist/node/types/', '')),
  }));

const program = ts.createProgram(
  entryPoints.map(({ file }) => file),
  { module: ts.ModuleKind.NodeNext, target: ts.ScriptTarget.ES2023, types: ['node'], strict: true },
);
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });

const resolved = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
const isOurs = (node) => join(node.getSourceFile().fileName).startsWith(compiled);
const oneLine = (text) => text.replace(/\s+/g, ' ').trim();
const print = (node) => oneLine(printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile()));

/** The doc comment of `node`: its text in one line, and the code block of its `@example`. */
function commentOf(node) {
  const comment = ts.getJSDocCommentsAndTags(node).at(-1)?.getText() ?? '';
  const [text, example = ''] = comment.replace(/^\/\*\*|\*\/$|^[ \t]*\*(?!\/) ?/gm, '').split(/^@example$/m);
  return { doc: oneLine(text), example: example.trim() };
}

const docOf = (node) => commentOf(node).doc;

function describe(node) {
  const members = node.members?.filter(
    (member) =>
      !(
        member.name &&
        (ts.getCombinedModifierFlags(member) & ts.ModifierFlags.Private || ts.isPrivateIdentifier(member.name))
      ),
  );
  const text = members
    ? oneLine(node.getSourceFile().text.slice(node.getStart(), node.members.pos - 1))
    : `${ts.isVariableDeclaration(node) ? 'const ' : ''}${print(node)}`;
  const signature = text.replace(/^(export |declare )+|;$/g, '');
  return { signature, ...commentOf(node), members: members?.map(describe) ?? [] };
}

/** Adds the types of ours that `node` mentions to `found`, and says whether it holds an `any`. */
function scan(node, found) {
  const name = ts.isTypeReferenceNode(node) ? node.typeName : ts.isExpressionWithTypeArguments(node) && node.expression;
  const symbol = name && checker.getSymbolAtLocation(name);
  const target = symbol && resolved(symbol);
  if (target && !(target.flags & ts.SymbolFlags.TypeParameter) && target.declarations?.some(isOurs)) found.add(target);
  let hasAny = node.kind === ts.SyntaxKind.AnyKeyword;
  node.forEachChild((child) => {
    if (scan(child, found)) hasAny = true;
  });
  return hasAny;
}

const exportsOf = (file) => checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)));
const exported = new Set(entryPoints.flatMap(({ file }) => exportsOf(file).map(resolved)));
const reachable = new Set(exported);

/** What a user of the package would trip over. */
export const faults = program
  .getSourceFiles()
  .filter(isOurs)
  .flatMap((file) => program.getSemanticDiagnostics(file))
  .map(({ file, messageText }) => `${file.fileName}: ${ts.flattenDiagnosticMessageText(messageText, ' ')}`);
for (const symbol of reachable) {
  const declarations = symbol.declarations ?? [];
  if (declarations.filter((node) => scan(node, reachable)).length > 0)
    faults.push(`${symbol.name} has an any in its type`);
  if (exported.has(symbol) && !declarations.some(docOf)) faults.push(`${symbol.name} has no doc comment`);
}

for (const { specifier, file } of entryPoints) {
  const values = await import(specifier);
  for (const { name } of exportsOf(file).filter((symbol) => resolved(symbol).flags & ts.SymbolFlags.Value)) {
    if (!(name in values)) faults.push(`${name} is declared as a value, but ${specifier} exports only its type`);
  }
}

const itemsOf = (symbols) =>
  symbols
    .map((symbol) => ({ name: symbol.name, declarations: resolved(symbol).declarations?.map(describe) ?? [] }))
    .sort((a, b) => a.name.localeCompare(b.name, 'en'));

/** Each entry point with its exports, and last the types that those mention but that are not exported. */
export const sections = [
  ...entryPoints.map(({ specifier, file }) => ({ title: specifier, items: itemsOf(exportsOf(file)) })),
  { title: 'Types that are not exported', items: itemsOf([...reachable].filter((symbol) => !exported.has(symbol))) },
].filter(({ items }) => items.length > 0);
