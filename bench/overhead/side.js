// What the library costs before it does any work: node side.js import SPECIFIER, or node side.js await STATE SIZE.
const [what, subject, size] = process.argv.slice(2);

async function costOfAwait(count) {
  const step = async (value) => value;
  const start = performance.now();
  for (let index = 0; index < count; index++) await step(index);
  return ((performance.now() - start) * 1e6) / count;
}

if (what === 'import') {
  const start = performance.now();
  await import(subject);
  console.log(performance.now() - start);
} else {
  const library = subject === 'absent' ? undefined : await import('../../dist/node/index.mjs');
  if (subject === 'used') await library.run(() => library.sleep(0));
  if (subject === 'cancelled') await library.timeout(0, () => library.sleep(9)).catch(() => {});
  const measure = () => costOfAwait(200_000).then(() => costOfAwait(Number(size)));
  const open = { 'beside a deadline': {}, 'beside a deadline with no hang-up': { hangUp: false } }[subject];
  if (open !== undefined) library.deadline(null, () => new Promise(() => {}), open);
  console.log(await (subject === 'inside a deadline' ? library.deadline(null, measure) : measure()));
}
