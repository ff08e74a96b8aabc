/** Whether a test has faked this timer function. Jest, Vitest and sinon give each fake its clock. Those of node:test are bound private methods. */
export function isFake(fn: (...args: never[]) => unknown): boolean {
  return 'clock' in fn || fn.name.startsWith('bound #');
}
