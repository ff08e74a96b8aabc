// Generates async programs from a seed. A program calls `at(n)` at many points, and `inScope(name, fn)` to enter a scope.

/** What every program begins with. It is rewritten along with the rest. */
const PRELUDE = `
const later = (ticks, value) => (ticks === 0 ? Promise.resolve(value) : later(ticks - 1, value).then((same) => same));
const failure = (ticks) => later(ticks).then(() => { throw new Error('failed') });
const thenable = (n, value) => ({ then(resolve) { at(n); resolve(value) } });
class Subclass extends Promise {}
function* counted(n, values) { try { for (const value of values) { at(n); yield value } } finally { at(-n) } }
const handMade = (n, left) => ({
  [Symbol.asyncIterator]() { at(n); return this },
  next() { at(n); return thenable(n, { done: left-- <= 0, value: left }) },
  return() { at(-n); return later(1, {}) },
});
const resource = (n) => ({ [Symbol.dispose]() { at(n) } });
const asyncResource = (n) => ({ async [Symbol.asyncDispose]() { at(n); await later(1); at(-n) } });
const report = (n) => (outcome) => { at(n, outcome instanceof Error ? outcome.message : outcome) };
`;

/** @param withUsing whether the engine has `using` */
export function generate(seed, withUsing) {
  let state = Math.imul(seed, 0x9e3779b1) | 1;
  const below = (limit) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % limit;
  };
  const pick = (...choices) => choices[below(choices.length)]();
  let count = 0;
  const n = () => ++count;
  const at = () => `at(${n()});`;
  const inner = ({ depth }, inGenerator = false) => ({ depth: depth + 1, inGenerator, labels: [] });
  const deeper = (place) => ({ ...place, depth: place.depth + 1 });

  const simpleValue = () =>
    pick(
      () => `${n()}`,
      () => `later(${below(4)},${n()})`,
      () => `later(${below(4)},${n()})`,
      () => `thenable(${n()},${n()})`,
      () => `thenable(${n()},thenable(${n()},${n()}))`,
      () => `Subclass.resolve(${n()})`,
      () => (below(2) ? `failure(${below(3)})` : 'null'),
    );

  const asyncFunction = (place) =>
    pick(
      () => `async()=>{${block(inner(place))}}`,
      () => `async function(){'use strict';${block(inner(place))}}`,
      () => `async()=>(at(${n()}),await ${value(inner(place))})`,
      () => `async()=>${value(inner(place))}`,
      () => `({async m(){${block(inner(place))}}}).m`,
    );

  const callback = (place) => (below(2) ? asyncFunction(place) : `()=>{${at()}return ${simpleValue()}}`);

  function value(place) {
    if (place.depth > 3) return simpleValue();
    const next = deeper(place);
    return pick(
      simpleValue,
      simpleValue,
      () => `(${asyncFunction(place)})()`,
      () => `inScope(${n()},${asyncFunction(place)})`,
      () => `Promise.resolve(${value(next)}).then(${callback(next)},${callback(next)})`,
      () => `failure(${below(2)}).catch(${callback(next)})`,
      () => `later(1)?.finally(${callback(next)})`,
      () => `({p:later(0)})?.p.then(${callback(next)})`,
      () => `Promise.${['all', 'race', 'allSettled'][below(3)]}([${value(next)},${value(next)}]).then(()=>${n()})`,
    );
  }

  const generator = (place) =>
    `(async function*(){try{${block(inner(place, true))}yield ${n()};${block(inner(place, true))}}finally{${at()}}})()`;

  const iterable = (place) =>
    pick(
      () => generator(place),
      () => generator(place),
      () => `counted(${n()},[${n()},later(1),thenable(${n()},0)])`,
      () => `[${n()},later(2,0)]`,
      () => `handMade(${n()},${below(3)})`,
    );

  function loop(place, head) {
    const label = `l${n()}`;
    return `${label}:${head}{${block({ ...deeper(place), labels: [...place.labels, label] })}}`;
  }

  /** Asks a generator for more by hand, from several scopes, and sometimes before it has answered. */
  function driven(place) {
    const requests = Array.from({ length: 2 + below(3) }, () => {
      const call = `g.${['next()', 'next()', 'next()', 'return(0)', "throw(new Error('thrown'))"][below(5)]}`;
      const request = `${below(2) ? call : `inScope(${n()},()=>${call})`}.then(report(${n()}),report(${n()}))`;
      return `${below(3) ? 'await ' : ''}${request};`;
    });
    return `{const g=${generator(place)};${requests.join('')}}`;
  }

  function statement(place) {
    const next = deeper(place);
    const simple = [
      () => `at(${n()},await ${value(place)});`,
      () => `at(${n()},[await ${simpleValue()},await(${simpleValue()})]);`,
      () => `Promise.resolve(${value(place)}).then(report(${n()}),report(${n()}));`,
      () => `unrewritten(${n()},${below(3)});`,
      () =>
        below(2)
          ? at()
          : pick(
              () => `return ${value(place)};`,
              () => "throw new Error('thrown');",
            ),
    ];
    const label = place.labels[below(place.labels.length || 1)];
    if (label) simple.push(() => `${below(2) ? 'break' : 'continue'} ${label};`);
    if (place.inGenerator)
      simple.push(
        () => `yield ${value(place)};`,
        () => 'yield\n[0].map(String);',
      );
    if (place.depth > 2) return pick(...simple);
    const compound = [
      () => `try{${block(next)}}catch{${block(next)}}`,
      () => `try{${block(next)}}finally{${block(next)}}`,
      () => `try{await failure(${below(3)})}catch(e){${block(next)}}finally{${at()}}`,
      () => loop(place, `for await(const x of ${iterable(place)})`),
      () => `for await(const x of ${iterable(place)})at(${n()},x);`,
      () => loop(place, `for(const x of counted(${n()},[1,2]))`),
      () => driven(place),
    ];
    if (place.inGenerator)
      compound.push(
        () => `yield*${iterable(place)};`,
        () => `yield*${iterable(place)};`,
      );
    if (withUsing) {
      const any = () =>
        pick(
          () => `asyncResource(${n()})`,
          () => `resource(${n()})`,
        );
      compound.push(
        () => `{await using a=${below(3) ? any() : 'null'},b=${any()};${block(next)}}`,
        () => `{using a=resource(${n()});${block(next)}await using b=${below(2) ? any() : 'null'};${block(next)}}`,
        () => `await(async()=>{await using a=${any()};${block(inner(place))}})();`,
        () => loop(place, `for ${below(2) ? 'await' : ''}(await using x of[${any()},${any()}])`),
      );
    }
    return pick(...simple, ...compound);
  }

  function block(place) {
    return at() + Array.from({ length: 1 + below(2) }, () => statement(place) + at()).join('');
  }

  const top = { depth: -1 };
  const mains = [
    `inScope('a',${asyncFunction(top)})`,
    `inScope('b',${asyncFunction(top)})`,
    `(${asyncFunction(top)})()`,
  ];
  return PRELUDE + mains.map((main) => `${main}.then(report(${n()}),report(${n()}));`).join('\n');
}
