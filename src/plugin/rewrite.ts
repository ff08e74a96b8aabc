// Rewrites a file so that each async function gets its scope back when it resumes. In outline:
//
//   async function f() {          async function f() { const frame = runtime.frame(); try {
//     try {                         try {
//       await g();                    frame(await frame(g(), SUSPEND));
//     } catch {                     } catch { frame();
//       h().then(done);               runtime.promise(h()).then(done);
//     }                             }
//   }                             } finally { frame(0, SUSPEND) } }
//
// Every `await` stays where it was, so the order of microtasks does too. No line moves, and nothing is imported or declared
// at the top of the file. CommonJS therefore stays CommonJS, and a function that is sent to a worker as text still runs.
import type MagicString from 'magic-string';
import type { CallExpression, ForOfStatement, Node, VariableDeclaration } from 'oxc-parser';
import {
  ASYNC_RESOURCE,
  BEFORE_ASYNC_DISPOSAL,
  DELEGATE,
  ITERATE,
  NEXT,
  RESOURCE,
  RETURN,
  RUNTIME,
  type Runtime,
  SUSPEND,
  YIELD,
} from '../host/browser/protocol.js';
import {
  type AnyFunction,
  canRewrite,
  childrenOf,
  isAwaitUsing,
  isFunction,
  mayShortCircuit,
  suspendsIn,
} from './syntax.js';

const FRAME = '$asyncio';
const OPEN_FRAME = `const ${FRAME}=globalThis.${RUNTIME}?.frame()??(v=>v);try{`;
const CLOSE_FRAME = `}finally{${FRAME}(0,${SUSPEND})}`;
const THEN_RESUME = `}finally{${FRAME}()}`;
const PROMISE_METHODS = new Set(['then', 'catch', 'finally']);
const COMBINATORS = new Set(['all', 'allSettled', 'any', 'race']);

const MAY_LACK_SEMICOLON = new Set(['ExpressionStatement', 'VariableDeclaration', 'ReturnStatement']);
/** The next line begins with a bracket, an operator or a comment. */
const NEXT_TOKEN_CONTINUES = /(?:[ \t]*\/\/.*)?[ \t\r]*\n\s*[([`+\-/]/y;

const helper = (name: keyof Runtime): string => `(globalThis.${RUNTIME}?.${name}??(v=>v))`;

/** The async function that a node lies in. One that never suspends has no frame. */
type Owner = { readonly body: Node; readonly hasFrame: boolean; readonly isGenerator: boolean } | undefined;
type Range = { readonly start: number; readonly end: number };

/** Edits `text`, which holds the source of `program`. */
export function rewrite(program: Node, text: MagicString): void {
  new Rewriter(text).visit(program, undefined);
}

/** It edits a node before the nodes inside it, so each insertion goes inside those made so far at the same place. */
class Rewriter {
  readonly #text: MagicString;
  /** Where expression statements begin. A parenthesis there would continue a line that has no semicolon. */
  readonly #statementStarts = new Set<number>();
  /** For a labelled statement, where its first label begins. */
  readonly #labelStarts = new Map<Node, number>();
  readonly #loopHeads = new Set<Node | null>();
  #names = 0;

  constructor(text: MagicString) {
    this.#text = text;
  }

  visit(node: Node, owner: Owner): void {
    if (isFunction(node)) {
      const inner = this.#function(node);
      for (const child of childrenOf(node)) this.visit(child, child === node.body ? inner : undefined);
      return;
    }
    if (owner && MAY_LACK_SEMICOLON.has(node.type) && !this.#loopHeads.has(node)) this.#terminate(node);
    if (node.type === 'ForStatement') this.#loopHeads.add(node.init);
    else if (node.type === 'ForOfStatement' || node.type === 'ForInStatement') this.#loopHeads.add(node.left);
    if (node.type === 'ExpressionStatement') this.#statementStarts.add(node.start);
    else if (node.type === 'CallExpression') this.#call(node);
    else if (node.type === 'ReturnStatement' && node.argument && owner) this.#return(node.argument, owner);
    else if (owner?.hasFrame) this.#suspension(node, owner);
    for (const child of childrenOf(node)) this.visit(child, node.type === 'StaticBlock' ? undefined : owner);
  }

  /** A statement that ends in `yield` or an arrow function needs no semicolon, but one that ends in a call may. */
  #terminate({ end }: Node): void {
    const { original } = this.#text;
    NEXT_TOKEN_CONTINUES.lastIndex = end;
    if (original[end - 1] !== ';' && NEXT_TOKEN_CONTINUES.test(original)) this.#text.prependLeft(end, ';');
  }

  #surround({ start, end }: Range, before: string, after: string): void {
    this.#text.appendRight(start, before).prependLeft(end, after);
  }

  /** Passes the value of an expression through a function. */
  #pass(node: Node, callee: string, step?: number): void {
    const [open, close] = node.type === 'SequenceExpression' ? ['((', ')'] : ['(', ''];
    const guard = callee.startsWith('(') && this.#statementStarts.delete(node.start) ? '0,' : '';
    this.#statementStarts.delete(node.start);
    this.#surround(node, ` ${guard}${callee}${open}`, `${close}${step === undefined ? '' : `,${step}`})`);
  }

  #function({ async, generator, body }: AnyFunction): Owner {
    if (!async || !body) return undefined;
    const hasFrame = !isFunction(body) && suspendsIn(body, generator);
    if (hasFrame && !canRewrite(body)) return undefined;
    const owner = { body, hasFrame, isGenerator: generator };
    if (body.type !== 'BlockStatement') {
      if (hasFrame) this.#surround(body, `{${OPEN_FRAME}return`, `${CLOSE_FRAME}}`);
      this.#return(body, owner);
    } else if (hasFrame) {
      const first = body.body.find((statement) => !('directive' in statement && statement.directive)) as Node;
      this.#surround({ start: first.start, end: body.end - 1 }, `;${OPEN_FRAME}`, CLOSE_FRAME);
    }
    return owner;
  }

  #return(value: Node, owner: NonNullable<Owner>): void {
    // A generator awaits what it returns.
    if (owner.isGenerator) this.#pass(value, FRAME, SUSPEND);
    else if (value.type === 'Literal' || value.type === 'AwaitExpression') return;
    else if (owner.hasFrame) this.#pass(value, FRAME, RETURN);
    else this.#pass(value, helper('thenable'));
  }

  #call(node: CallExpression): void {
    const { callee, arguments: args } = node;
    if (callee.type !== 'MemberExpression' || callee.computed || callee.property.type !== 'Identifier') return;
    const { object } = callee;
    const { name } = callee.property;
    const [first] = args;
    if (object.type === 'Super') return;
    if (name === 'return' && !mayShortCircuit(object)) this.#pass(object, helper('generator'));
    if (first === undefined) return;
    if (PROMISE_METHODS.has(name)) {
      if (!mayShortCircuit(object)) this.#pass(object, helper('promise'));
      else this.#surround({ start: first.start, end: (args.at(-1) as Node).end }, `...${helper('callbacks')}([`, '])');
    } else if (object.type === 'Identifier' && object.name === 'Promise' && first.type !== 'SpreadElement') {
      if (name === 'resolve') this.#pass(first, helper('thenable'));
      else if (COMBINATORS.has(name)) this.#pass(first, helper('thenables'));
    }
  }

  /** Edits a node at which a function that has a frame may suspend or resume. */
  #suspension(node: Node, owner: NonNullable<Owner>): void {
    switch (node.type) {
      case 'AwaitExpression':
        this.#pass(node, FRAME);
        this.#pass(node.argument, FRAME, SUSPEND);
        break;
      case 'YieldExpression':
        this.#pass(node, FRAME, NEXT);
        if (node.argument) this.#pass(node.argument, FRAME, node.delegate ? DELEGATE : YIELD);
        else this.#text.prependLeft(node.end, ` ${FRAME}(void 0,${YIELD})`);
        break;
      case 'TryStatement':
        if (!suspendsIn(node, owner.isGenerator)) break;
        for (const block of [node.handler?.body, node.finalizer]) {
          if (block) this.#text.appendLeft(block.start + 1, `${FRAME}();`);
        }
        break;
      case 'BlockStatement':
        if (node !== owner.body && node.body.some(isAwaitUsing)) {
          this.#surround({ start: node.start + 1, end: node.end - 1 }, 'try{', THEN_RESUME);
        }
        break;
      case 'VariableDeclaration':
        if (node.kind.endsWith('using') && !this.#loopHeads.has(node)) this.#using(node);
        break;
      case 'LabeledStatement':
        this.#labelStarts.set(node.body, this.#labelStarts.get(node) ?? node.start);
        break;
      case 'ForOfStatement':
        if (suspendsIn(node, owner.isGenerator)) this.#forOf(node);
        break;
    }
  }

  #forOf(node: ForOfStatement): void {
    const disposes = isAwaitUsing(node.left);
    if (node.await) {
      this.#surround({ start: this.#labelStarts.get(node) ?? node.start, end: node.end }, 'try{', THEN_RESUME);
      this.#pass(node.right, FRAME, ITERATE);
    }
    let resource = '';
    if (disposes) {
      const declaration = node.left as VariableDeclaration;
      this.#toConst(declaration);
      resource = this.#disposal(declaration, declaration.declarations[0]?.id as Node);
    }
    // The `finally` is for a loop that a rejection ends, which then calls the iterator's `return`.
    this.#surround(node.body, `{${FRAME}();try{${resource}`, `${THEN_RESUME}}`);
  }

  /** The variables become constants, and stand-ins for their resources are disposed of in their place. */
  #using(node: VariableDeclaration): void {
    this.#toConst(node);
    for (const { id, end } of node.declarations) {
      // The last constant takes up the comma or semicolon that follows.
      this.#text.prependLeft(end, `;${this.#disposal(node, id)}const ${this.#newName()}=0`);
    }
  }

  #toConst({ start, declarations }: VariableDeclaration): void {
    this.#text.update(start, declarations[0]?.start as number, 'const ');
  }

  #disposal({ kind }: VariableDeclaration, id: Node): string {
    const { name } = id as { name: string };
    if (kind === 'using') return `using ${this.#newName()}=${FRAME}(${name},${RESOURCE});`;
    return (
      `await using ${this.#newName()}=${FRAME}(${name},${ASYNC_RESOURCE});` +
      `using ${this.#newName()}=${FRAME}(null,${BEFORE_ASYNC_DISPOSAL},${name});`
    );
  }

  #newName(): string {
    return `${FRAME}${++this.#names}`;
  }
}
