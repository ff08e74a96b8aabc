// A test runner and a few assertions that need nothing from any host.

/** Each is `{ name, run }`. `run` gets `{ url }`, the address of the server in test/support/slow-server.js. */
export const tests = [];

export function test(name, run) {
  tests.push({ name, run });
}

export function equal(actual, expected, note = '') {
  const [got, wanted] = [actual, expected].map((value) => JSON.stringify(value));
  if (got !== wanted) throw new Error(`Expected ${wanted} but got ${got}. ${note}`);
}

/** Gives the error of `work`, which must fail. */
export async function failure(work) {
  let result;
  try {
    result = await work;
  } catch (error) {
    return error;
  }
  throw new Error(`Expected a failure but got ${result}.`);
}

/** A promise that the library knows nothing of. */
export const foreign = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value));

export async function until(condition) {
  for (let tries = 0; !(await condition()); tries++) {
    if (tries === 1000) throw new Error(`This never came true: ${condition}`);
    await foreign(10);
  }
}

/** Runs the tests one by one, and gives `{ name, error }` for each. `error` is missing if it passed. */
export async function runTests(context, chosen = tests) {
  const results = [];
  for (const { name, run } of chosen) {
    let timer;
    const stuck = new Promise((_, reject) => {
      timer = setTimeout(reject, 60_000, new Error('It did not end.'));
    });
    try {
      await Promise.race([run(context), stuck]);
      results.push({ name });
    } catch (error) {
      results.push({ name, error: `${error}\n${error?.stack}` });
    }
    clearTimeout(timer);
  }
  return results;
}
