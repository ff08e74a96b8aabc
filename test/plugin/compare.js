// Runs generated programs as written under AsyncLocalStorage, and rewritten under the browser's storage, and prints the
// first difference. It is a process of its own because the programs leave rejections unhandled.
import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate } from 'node:timers/promises';
import { captureContext, createStorage } from '../../build/compiled/host/browser/context.js';
import { generate } from './programs.js';
import { rewritten } from './rewritten.js';

process.on('unhandledRejection', () => {});
const [first, count] = process.argv.slice(2).map(Number);

async function trace(code, get, inScope, seenByUnrewritten) {
  const lines = [];
  const at = (point, value) => void lines.push(`${point} ${JSON.stringify(value)} in ${get()}`);
  const unrewritten = async (point, ticks) => {
    for (let tick = 0; tick <= ticks * 3; tick++) {
      await null;
      lines.push(`${point} in ${seenByUnrewritten()}`);
    }
  };
  new Function('at', 'inScope', 'unrewritten', code)(at, inScope, unrewritten);
  await setImmediate();
  return [...lines, `the end in ${get()}`];
}

const none = () => undefined;
const node = new AsyncLocalStorage();
const withUsing = Number.parseInt(process.versions.node, 10) >= 24;
const programs = Array.from({ length: count }, (_, index) => {
  const source = generate(first + index, withUsing);
  return { seed: first + index, source, code: rewritten(source) };
});

function compare({ seed, source }, what, expected, actual) {
  const index = expected.findIndex((line, at) => line !== actual[at]);
  if (index < 0) return;
  console.log(`Seed ${seed}, ${what}: expected "${expected[index]}" but got "${actual[index]}"\n${source}`);
  process.exit(1);
}

// Until a storage exists, rewritten code finds no runtime.
for (const program of programs) {
  const run = (code) => trace(code, none, (_, fn) => fn(), none);
  compare(program, 'without the library', await run(program.source), await run(program.code));
}

const browser = createStorage();
let points = 0;
for (const program of programs) {
  const expected = await trace(
    program.source,
    () => node.getStore(),
    (name, fn) => node.run(name, fn),
    none,
  );
  const enter = (name, fn) => browser.enter(captureContext(), name, fn);
  compare(program, 'with the library', expected, await trace(program.code, browser.get, enter, browser.get));
  points += expected.length;
}
console.log(`${points} points agree`);
