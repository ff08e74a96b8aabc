import { getRunningLoop, run } from 'asyncio-ts';
import { VirtualClock } from 'asyncio-ts/testing';

/** Runs `main` and fails if anything reached the exception handler, unless `main` set a handler of its own. */
export async function strictRun(main, options) {
  const reports = [];
  const result = await run(() => {
    const loop = getRunningLoop();
    loop.setExceptionHandler((_, context) => reports.push(context));
    return main(loop);
  }, options);
  if (reports.length > 0) throw new Error(`Reported: ${reports[0].message}`, { cause: reports[0].exception });
  return result;
}

/** A test body that runs on a virtual clock. */
export const virtual = (main, options) => () => strictRun(main, { clock: new VirtualClock(), ...options });

/** A test body that runs on the real clock. */
export const real = (main, options) => () => strictRun(main, options);

/** Collects what reaches the running loop's exception handler from now on. */
export function collectReports() {
  const reports = [];
  getRunningLoop().setExceptionHandler((_, context) => reports.push(context));
  return reports;
}
