// The outermost scope of a loop, which also lists its tasks.
import { append, type LinkedList, remove, toArray } from '../../util/linked-list.js';
import type { Scheduler } from '../scheduler/scheduler.js';
import { formatFrames, siteOf } from './call-sites.js';
import { type Member, Scope } from './scope.js';

interface WeakTask {
  readonly root: RootScope;
  readonly scope: WeakRef<Scope>;
  readonly description: string;
  readonly frames: readonly string[];
}

/** The scope of all that runs on a loop but in no task. It also keeps the loop's books. */
export class RootScope extends Scope {
  /** Run as tasks at the end of `run`, after the others have ended. For what must not outlive it. */
  readonly finalizers = new Set<() => unknown>();
  /** Whether this loop was made by `run`, and so will end. */
  managed = false;
  /** Called when it becomes {@link empty}. */
  onEmptied: (() => void) | undefined = undefined;
  #cleanUps = 0;
  readonly #tasks: LinkedList<Member> = { first: undefined, last: undefined };
  /** Debug mode holds tasks weakly, to notice those that nothing can reach or wake any more. */
  readonly #weakTasks = new Set<WeakTask>();
  #weakEntries: WeakMap<Scope, WeakTask> | undefined;

  static readonly #collected = new FinalizationRegistry<WeakTask>((entry) => entry.root.#lose(entry));

  constructor(scheduler: Scheduler) {
    super(scheduler, undefined, undefined);
  }

  override get kind(): 'root' {
    return 'root';
  }

  override delete(member: Member): void {
    super.delete(member);
    if (this.empty) this.onEmptied?.();
  }

  /** Whether no wait or scope is open outside the tasks, and no clean-up runs that has outlived its task. */
  get empty(): boolean {
    return this.first === undefined && this.#cleanUps === 0;
  }

  /** Keeps `run` from ending until the function that this returns is called. */
  holdOpen(): () => void {
    this.#cleanUps++;
    return () => {
      this.#cleanUps--;
      if (this.empty) this.onEmptied?.();
    };
  }

  addTask(scope: Scope): void {
    if (!this.scheduler.debug) {
      append(this.#tasks, scope);
      return;
    }
    const entry = { root: this, scope: new WeakRef(scope), description: scope.describe(), frames: siteOf(scope) };
    this.#weakEntries ??= new WeakMap();
    this.#weakEntries.set(scope, entry);
    this.#weakTasks.add(entry);
    RootScope.#collected.register(scope, entry, entry);
  }

  deleteTask(scope: Scope): void {
    const entry = this.#weakEntries?.get(scope);
    if (entry === undefined) {
      remove(this.#tasks, scope);
      return;
    }
    this.#weakTasks.delete(entry);
    RootScope.#collected.unregister(entry);
  }

  get hasTasks(): boolean {
    return this.#tasks.first !== undefined || this.#weakTasks.size > 0;
  }

  /** The scopes of the unfinished tasks. */
  tasks(): Scope[] {
    const weak = [...this.#weakTasks].flatMap((entry) => entry.scope.deref() ?? []);
    return [...(toArray(this.#tasks) as Scope[]), ...weak];
  }

  #lose(entry: WeakTask): void {
    this.#weakTasks.delete(entry);
    if (this.scheduler.closed) return;
    this.scheduler.report({
      message:
        `The pending ${entry.description} was collected: nothing could wake it any more, and its clean-up never ran. ` +
        `It was created${formatFrames(entry.frames)}`,
    });
  }
}

export function rootOf(scope: Scope): RootScope {
  return (scope.owner.parent ?? scope.owner) as RootScope;
}
