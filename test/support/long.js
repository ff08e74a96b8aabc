/** Gives a `test` or `describe` that exists only with LONG=1, for the tests that take many seconds. */
export const ifLong = (test) => (process.env.LONG ? test : () => {});
