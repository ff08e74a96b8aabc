// A cancelled deadline with no grace still lets its `finally` blocks run, as long as they wait for nothing real. So it
// gives up on its function only when the loop has nothing else to run. This file finds that moment.
import type { Actor, Entry, Scheduler } from '../../core/scheduler/scheduler.js';

interface Cancelled {
  readonly scheduler: Scheduler;
  readonly owner: Actor;
  readonly ended: boolean;
  giveUp(): void;
}

/** A cancellation needs a few turns for each level of nested groups. A loop that is never idle gets this many. */
const MOST_TURNS = 32;

/**
 * An entry of the ready list that queues itself again until the list is otherwise empty. All the cancelled scopes of a
 * loop share it. With an entry each, every scope would take the others' entries for work in progress.
 */
class IdleCheck implements Entry, Actor {
  readonly #scheduler: Scheduler;
  /** Each scope with the last turn that it may have. */
  readonly #scopes = new Map<Cancelled, number>();
  /** The scopes that were cancelled since the last turn, whose promises may not have settled yet. */
  readonly #arrivals = new Map<Cancelled, number>();
  #turn = 0;

  constructor(scheduler: Scheduler) {
    this.#scheduler = scheduler;
  }

  add(scope: Cancelled, turns: number): void {
    if (this.#scopes.size + this.#arrivals.size === 0) this.#scheduler.enqueue(this);
    this.#arrivals.set(scope, turns);
  }

  describe(): string {
    return 'the clean-up of an interruptible';
  }

  run(): void {
    const scheduler = this.#scheduler;
    const idle = scheduler.ready.size === 0;
    this.#turn++;
    for (const [scope, lastTurn] of this.#scopes) {
      if (!scope.ended && !idle && this.#turn <= lastTurn) continue;
      this.#scopes.delete(scope);
      if (!scope.ended) scheduler.enqueue(ending(scope));
    }
    for (const [scope, turns] of this.#arrivals) if (!scope.ended) this.#scopes.set(scope, this.#turn + turns);
    this.#arrivals.clear();
    if (this.#scopes.size > 0) scheduler.enqueue(this);
    // Nothing ends this step early, so every promise that can settle does so before the next entry.
    scheduler.beginStep(this);
  }
}

function ending(scope: Cancelled): Entry & { scope: Cancelled } {
  return {
    scope,
    describe: () => scope.owner.describe(),
    run() {
      if (scope.ended) return;
      scope.giveUp();
      scope.scheduler.beginStep(scope.owner);
    },
  };
}

const checks = new WeakMap<Scheduler, IdleCheck>();

/** Has `scope` give up once nothing more is ready to run, or after `turns` turns, unless it has ended by then. */
export function afterReadyWork(scope: Cancelled, turns: number = MOST_TURNS): void {
  const check = checks.get(scope.scheduler) ?? new IdleCheck(scope.scheduler);
  checks.set(scope.scheduler, check);
  check.add(scope, turns);
}
