// Collects the events of a trace.
import type { Actor, Scheduler, Tracer } from '../core/scheduler/scheduler.js';
import { TaskScope } from '../core/task/task.js';
import type { Wait } from '../core/wait/wait.js';
import { Deque } from '../util/deque.js';

/** Longer names are cut, which bounds the size of an event. */
const LONGEST_NAME = 200;

/** The row of one task, or of the code outside any task. */
interface Row {
  readonly id: number;
  readonly name: string;
  readonly since: number;
  /** Its open waits. Slices in a row must not overlap, so waits side by side share one. */
  readonly waits: Map<Wait, string>;
  waitingSince: number;
}

export interface TraceEvent {
  readonly row: Pick<Row, 'id' | 'name'>;
  readonly category: 'task' | 'wait' | 'cancellation';
  readonly name: string;
  readonly start: number;
  /** An instant has none. */
  readonly end?: number;
}

/** Keeps the latest events of a loop. */
export class Recorder implements Tracer {
  readonly events = new Deque<TraceEvent>();
  readonly rows = new Map<Actor, Row>();
  dropped = 0;
  readonly #scheduler: Scheduler;
  readonly #maxEvents: number;

  constructor(scheduler: Scheduler, maxEvents: number) {
    this.#scheduler = scheduler;
    this.#maxEvents = maxEvents;
  }

  onTaskStart(task: Actor): void {
    this.#rowOf(task);
  }

  onTaskEnd(task: Actor, outcome: string): void {
    for (const event of this.openSlices(this.#rowOf(task), outcome)) this.#add(event);
    this.rows.delete(task);
  }

  onWaitStart(wait: Wait): void {
    const { owner } = wait.scope;
    // A straggler's task has ended, and nothing would close its row again.
    if (!owner.ended) this.#changeWaits(this.#rowOf(owner)).set(wait, wait.source.describe(wait));
  }

  onWaitEnd(wait: Wait): void {
    const row = this.rows.get(wait.scope.owner);
    if (row?.waits.has(wait)) this.#changeWaits(row).delete(wait);
  }

  onCancel(owner: Actor, scope: Actor): void {
    const row = this.rows.get(owner);
    if (row !== undefined)
      this.#add({ row, category: 'cancellation', name: `cancel ${scope.describe()}`, start: this.#now() });
  }

  /** The slices of `row` that have begun, as if they ended now. */
  openSlices(row: Row, outcome: string): TraceEvent[] {
    const task: TraceEvent = {
      row,
      category: 'task',
      name: `${row.name}: ${outcome}`,
      start: row.since,
      end: this.#now(),
    };
    return [...this.#waitSlice(row), ...(row.id === 0 ? [] : [task])];
  }

  #waitSlice(row: Row): TraceEvent[] {
    const [first] = row.waits.values();
    if (first === undefined) return [];
    const name = row.waits.size > 1 ? `${first} and ${row.waits.size - 1} more` : first;
    return [{ row, category: 'wait', name, start: row.waitingSince, end: this.#now() }];
  }

  #changeWaits(row: Row): Row['waits'] {
    for (const event of this.#waitSlice(row)) this.#add(event);
    row.waitingSince = this.#now();
    return row.waits;
  }

  #rowOf(actor: Actor): Row {
    let row = this.rows.get(actor);
    if (row === undefined) {
      const [id, name] = actor instanceof TaskScope ? [actor.id, actor.name] : [0, actor.describe()];
      row = { id, name: name.slice(0, LONGEST_NAME), since: this.#now(), waits: new Map(), waitingSince: 0 };
      this.rows.set(actor, row);
    }
    return row;
  }

  #add(event: TraceEvent): void {
    this.events.push({ ...event, name: event.name.slice(0, LONGEST_NAME) });
    if (this.events.size <= this.#maxEvents) return;
    this.events.shift();
    this.dropped++;
  }

  /** In whole microseconds, so that a wait never seems to outlast its task by a rounding error. */
  #now(): number {
    return Math.round(this.#scheduler.clock.now() * 1000);
  }
}
