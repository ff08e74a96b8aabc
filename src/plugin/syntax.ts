// Questions about the syntax tree.
import type { ArrowFunctionExpression, Function as FunctionNode, Node } from 'oxc-parser';

export type AnyFunction = ArrowFunctionExpression | FunctionNode;

export function isFunction(node: Node): node is AnyFunction {
  return (
    node.type === 'FunctionDeclaration' || node.type === 'FunctionExpression' || node.type === 'ArrowFunctionExpression'
  );
}

export function childrenOf(node: Node): Node[] {
  const children: Node[] = [];
  for (const value of Object.values(node)) {
    if (typeof value !== 'object' || value === null) continue;
    for (const child of Array.isArray(value) ? value : [value]) if (child?.type !== undefined) children.push(child);
  }
  return children;
}

/** `top` and the nodes under it that belong to the same function. */
function ownNodes(top: Node): Node[] {
  const found = [top];
  for (const node of found) if (!isFunction(node)) for (const child of childrenOf(node)) found.push(child);
  return found;
}

export function isAwaitUsing(node: Node | null): boolean {
  return node?.type === 'VariableDeclaration' && node.kind === 'await using';
}

/** Whether the function that `top` is part of can suspend within `top`. */
export function suspendsIn(top: Node, inGenerator: boolean): boolean {
  return ownNodes(top).some(
    (node) =>
      node.type === 'AwaitExpression' ||
      node.type === 'YieldExpression' ||
      (node.type === 'ForOfStatement' && node.await) ||
      (node.type === 'ReturnStatement' && inGenerator && node.argument !== null) ||
      isAwaitUsing(node),
  );
}

/**
 * Whether the body of a function can be rewritten. It cannot be put in a `try` block if it declares a function whose name
 * it also gives to a `var` or another function, and the head of a plain `for` has no room to follow an `await using`.
 */
export function canRewrite(body: Node): boolean {
  const nodes = ownNodes(body);
  if (nodes.some((node) => node.type === 'ForStatement' && isAwaitUsing(node.init))) return false;
  if (body.type !== 'BlockStatement') return true;
  const functions = body.body.flatMap((node) => (node.type === 'FunctionDeclaration' ? [node.id?.name] : []));
  const variables = nodes
    .flatMap((node) => (node.type === 'VariableDeclaration' && node.kind === 'var' ? node.declarations : []))
    .flatMap(({ id }) => namesIn(id));
  return new Set(functions).size === functions.length && !variables.some((name) => functions.includes(name));
}

function namesIn(pattern: Node): string[] {
  if (pattern.type === 'Identifier') return [pattern.name];
  if (pattern.type === 'AssignmentPattern') return namesIn(pattern.left);
  return pattern.type === 'Property' ? namesIn(pattern.value) : childrenOf(pattern).flatMap(namesIn);
}

/** Whether a `?.` in `node` would also skip what follows `node` in the same chain. */
export function mayShortCircuit(node: Node): boolean {
  if (node.type === 'MemberExpression') return node.optional || mayShortCircuit(node.object);
  if (node.type === 'CallExpression') return node.optional || mayShortCircuit(node.callee);
  return node.type === 'TSNonNullExpression' && mayShortCircuit(node.expression);
}
