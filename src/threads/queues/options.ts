// Warns of the options that an operation on a shared queue ignores.
import { checkOptionNames } from '../../util/options.js';

const [WAIT, SYNC] = [['timeout', 'signal'], ['timeout']];

export const REMEDIES = {
  priority: 'Only put on a SharedPriorityQueue takes it.',
  timeout: 'It never waits. Use put or putSync.',
  signal: 'Only put, get and join can hear a signal while they wait.',
};

export function checkWaitOptions(action: string, options: object | undefined, own?: readonly string[]): void {
  if (options !== undefined) checkOptionNames(action, options, own?.length ? [...WAIT, ...own] : WAIT, REMEDIES);
}

export function checkSyncOptions(action: string, options: object | undefined, own?: readonly string[]): void {
  if (options !== undefined) checkOptionNames(action, options, own?.length ? [...SYNC, ...own] : SYNC, REMEDIES);
}
