// Reads the text of every error and warning out of the source, for docs/errors.md.
import { readFileSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import ts from '@typescript/typescript6';
import { filesUnder, root } from '../tools.js';

const ERROR_CLASS = /Error$|^Type$|^Queue(Empty|Full|ShutDown)$/;

/** The nearest constant called `name` that `node` can see. */
function constantOf(node, name) {
  for (let block = node.parent; block !== undefined; block = block.parent) {
    const declarations = block.statements
      ?.filter(ts.isVariableStatement)
      .flatMap((one) => [...one.declarationList.declarations]);
    const found = declarations?.find((declaration) => declaration.name.getText() === name);
    if (found !== undefined) return found.initializer;
  }
}

/** The texts that `node` can give, with an ellipsis for each part that is known only at run time. */
function textsOf(node) {
  if (node === undefined) return ['…'];
  if (ts.isStringLiteralLike(node)) return [node.text];
  if (ts.isParenthesizedExpression(node)) return textsOf(node.expression);
  if (ts.isIdentifier(node)) return textsOf(constantOf(node, node.text));
  if (ts.isConditionalExpression(node)) return [...textsOf(node.whenTrue), ...textsOf(node.whenFalse)];
  const only = (part) => (textsOf(part).length === 1 ? textsOf(part)[0] : '…');
  if (ts.isTemplateExpression(node)) {
    return [node.head.text + node.templateSpans.map((span) => only(span.expression) + span.literal.text).join('')];
  }
  const joined = ts.isBinaryExpression(node) && node.operatorToken.kind === ts.SyntaxKind.PlusToken;
  return [joined ? only(node.left) + only(node.right) : '…'];
}

/** The expressions in `node` that are, or may be, a message. */
function candidatesOf(node, file) {
  if (ts.isNewExpression(node) && ERROR_CLASS.test(node.expression.getText())) return [...(node.arguments ?? [])];
  if (ts.isPropertyAssignment(node) && node.name.getText() === 'message') return [node.initializer];
  if (!ts.isCallExpression(node)) return [];
  const callee = node.expression.getText();
  return /(Error|[tT]imedOut)$/.test(callee) || (callee === 'super' && /extends \w*Error/.test(file.text))
    ? [...node.arguments]
    : [];
}

const sources = filesUnder('src', /\.ts$/).map((path) => ({
  folder: relative(join(root, 'src'), path).split(sep)[0],
  file: ts.createSourceFile(path, readFileSync(path, 'utf8'), ts.ScriptTarget.Latest, true),
}));

/** Each `ASYNCIO_` code that the source has. */
export const codes = new Set(sources.flatMap(({ file }) => file.text.match(/(?<=')ASYNCIO_[A-Z_]+(?=')/g) ?? []));

/** The messages as Markdown, under a heading for each folder. */
export function listOfMessages() {
  const byFolder = new Map();
  for (const { folder, file } of sources) {
    const visit = (node) => {
      for (const text of candidatesOf(node, file).flatMap(textsOf)) {
        const line = text
          .replace(/\s+/g, ' ')
          .replace(/…( ?…)+/g, '…')
          .trim();
        if (/[a-z]{2,}\b.* .*[a-z]{2,}/.test(line)) byFolder.set(folder, (byFolder.get(folder) ?? new Set()).add(line));
      }
      node.forEachChild(visit);
    };
    visit(file);
  }
  const item = (line) => `- ${line.replace(/[\\`*_<[]/g, '\\$&')}`;
  const title = (folder) => (folder === 'util' ? 'any call' : folder);
  return [...byFolder]
    .map(([folder, lines]) => `### From ${title(folder)}\n\n${[...lines].sort().map(item).join('\n')}`)
    .join('\n\n');
}
