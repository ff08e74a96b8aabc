// Lets a bundler drop each declaration that a program does not use. A bundler keeps any declaration that might have an
// effect, such as a class with a static block. None of ours has an effect that matters unless it is used.
import { parseAst } from 'rollup/parseAst';

const INERT = new Set(['Literal', 'Identifier', 'ArrowFunctionExpression', 'FunctionExpression']);

function isInert(node) {
  if (node === null || INERT.has(node.type)) return true;
  if (node.type === 'ArrayExpression') return node.elements.every(isInert);
  if (node.type === 'ObjectExpression')
    return node.properties.every((one) => one.value && !one.computed && isInert(one.value));
  if (node.type !== 'ClassDeclaration') return false;
  const hasEffect = (member) =>
    member.type === 'StaticBlock' || member.computed || (member.static && !isInert(member.value));
  return isInert(node.superClass) && !node.body.body.some(hasEffect);
}

/** Puts each declaration of a module that is not plainly inert into a call that is marked as pure. */
export function markPure(code) {
  const edits = [];
  for (const statement of parseAst(code).body) {
    const node = statement.type === 'ExportNamedDeclaration' ? statement.declaration : statement;
    if (node?.type === 'ClassDeclaration' && !isInert(node)) {
      edits.push([node.start, `const ${node.id.name} = /* @__PURE__ */ (() => `], [node.end, ')();']);
    } else if (node?.type === 'VariableDeclaration') {
      for (const { id, init, end } of node.declarations) {
        if (id.type !== 'Identifier' || isInert(init)) continue;
        edits.push([code.indexOf('=', id.end) + 1, ' /* @__PURE__ */ (() => ('], [end, '))()']);
      }
    }
  }
  return edits.reduceRight(
    (text, [at, insert]) => text.slice(0, at) + insert + text.slice(at).replace(/^ (?:\/\* @__PURE__ \*\/ )?/, ''),
    code,
  );
}
