import { type Machine, machines } from '../network/machine.js';
import type { Patches } from '../patches.js';

/** Has `simulated` take the calls of a function that are made on a machine. */
export function divert<O extends object, Args = unknown[]>(
  patches: Patches,
  owner: O,
  name: string,
  simulated: (machine: Machine, args: Args, self: O, original: () => unknown) => unknown,
): void {
  patches.intercept<O, Args>(owner, name, (args, original, self) => {
    const machine = machines.getStore();
    return machine === undefined ? original() : simulated(machine, args, self, original);
  });
}
