import * as aio from 'asyncio-ts';
import { VirtualClock } from 'asyncio-ts/testing';
import { traceOf } from '../../conformance/library.mjs';
import { generate } from '../../conformance/programs.mjs';
import { equal, test } from './harness.js';

/** As in conformance/record.mjs, but with the Web Crypto API. */
async function digest(trace) {
  const hash = new Uint8Array(await crypto.subtle.digest('SHA-256', new TextEncoder().encode(trace.join('\n'))));
  return btoa(String.fromCharCode(...hash))
    .replaceAll('+', '-')
    .replaceAll('/', '_')
    .slice(0, 8);
}

/** Adds a test for each family of programs in `recording`, which is the text of conformance/recorded.txt. */
export function addTraceTests(recording) {
  for (const [family, ...digests] of recording
    .trim()
    .split(/\r?\n/)
    .map((line) => line.split(' '))) {
    test(`${family} programs give CPython's recorded traces`, async () => {
      for (const [index, expected] of digests.entries()) {
        const trace = [];
        const main = () => traceOf(aio, generate(family, index + 1), trace);
        await aio.run(main, { clock: new VirtualClock() }).catch((error) => trace.push(`run fails: ${error}`));
        equal(await digest(trace), expected, `The seed is ${index + 1}.`);
      }
    });
  }
}
