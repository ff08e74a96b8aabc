import type { Entry, ReadyList } from '../../core/scheduler/scheduler.js';
import { Timer } from '../../core/scheduler/timers.js';
import { TaskScope } from '../../core/task/task.js';
import { Wait } from '../../core/wait/wait.js';
import { Interleaving } from './interleave.js';
import type { Candidate, Chooser } from './strategies.js';

export interface Ready extends Candidate {
  readonly entry: Entry;
  /** Entries of one orderGroup keep their order: the waiters of one lock or queue, and all callbacks. */
  readonly orderGroup: unknown;
}

const CALLBACKS = Symbol('callbacks');
const NOTHING: Entry = { run() {}, describe: () => 'nothing' };

function classify(entry: Entry): { actor: unknown; orderGroup: unknown } {
  if (entry instanceof Wait) return { actor: entry.scope.owner, orderGroup: entry.source.orderGroup ?? entry };
  if (entry instanceof TaskScope) return { actor: entry, orderGroup: entry };
  if (entry instanceof Interleaving) return { actor: entry.scope.owner, orderGroup: entry };
  if (entry instanceof Timer) {
    const { target } = entry;
    return { actor: target instanceof Wait ? target.scope.owner : entry, orderGroup: target?.orderGroup ?? entry };
  }
  return { actor: CALLBACKS, orderGroup: CALLBACKS };
}

function firstOfEachGroup(all: readonly Ready[]): Ready[] {
  const groups = new Set<unknown>();
  return all.filter(({ orderGroup }) => !groups.has(orderGroup) && groups.add(orderGroup));
}

/** A ready list that lets a strategy choose among all the entries that may legally run next. */
export class ShuffledList implements ReadyList {
  steps = 0;
  choose: Chooser;
  /** Whether an entry must never run, because its host has crashed. */
  isDead: (entry: Entry) => boolean = () => false;
  readonly #ready: Ready[] = [];
  readonly #onStep: (ready: Ready) => void;

  constructor(choose: Chooser, onStep: (ready: Ready) => void) {
    this.choose = choose;
    this.#onStep = onStep;
  }

  get size(): number {
    return this.#ready.length;
  }

  push(entry: Entry): void {
    const { actor, orderGroup } = classify(entry);
    this.#ready.push({ entry, actor, orderGroup, readyAt: this.steps });
  }

  shift(): Entry {
    const candidates = this.#ready.length === 1 ? this.#ready : firstOfEachGroup(this.#ready);
    const chosen = candidates[this.choose(candidates, this.steps++)] as Ready;
    this.#ready.splice(this.#ready.indexOf(chosen), 1);
    if (this.isDead(chosen.entry)) return NOTHING;
    this.#onStep(chosen);
    return chosen.entry;
  }
}
