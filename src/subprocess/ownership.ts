// Sees to it that a child ends with its run, and failing that with this process.

import { currentRoot } from '../core/scope/context.js';
import { type Dependant, dependants } from '../tasks/interrupts.js';
import { atExit } from '../util/at-exit.js';

export interface Owned extends Dependant {
  /** Asks it to end, when there is no time left to wait for that. */
  readonly terminate: () => void;
}

/** Keeps track of `child` until the function that this returns is called. */
export function own(child: Owned): () => void {
  const root = currentRoot();
  if (root.managed) root.finalizers.add(child.end);
  const unhook = atExit(() => child.terminate());
  dependants.add(child);
  return () => {
    root.finalizers.delete(child.end);
    dependants.delete(child);
    unhook();
  };
}
