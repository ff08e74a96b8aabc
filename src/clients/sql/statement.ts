import type { CancelledError } from '../../core/errors.js';
import { currentScope } from '../../core/scope/context.js';
import { rootOf } from '../../core/scope/root.js';
import { checkpoint } from '../../tasks/scope-tools.js';
import { Call } from '../call.js';
import { describeQuery, kindOf, type StatementKind } from './text.js';

/** Reports how a statement ended. `error` is null or undefined if it succeeded. */
export type Done = (error: unknown, result?: unknown) => void;

/** Where a statement waits for its turn. */
export interface StatementLine {
  readonly stringStart: RegExp;
  add(statement: Statement): void;
  cancel(statement: Statement, error: CancelledError): void;
}

export interface StatementPlan {
  readonly text: string;
  /** Hands the statement to the driver. */
  send(done: Done): void;
  /** For a cursor or a stream, which has to stop giving rows even if the server has nothing to cancel. */
  stopRows?(error: CancelledError): void;
}

/** One statement, from the call that asked for it to its outcome. */
export class Statement extends Call<unknown> {
  readonly plan: StatementPlan;
  readonly kind: StatementKind;
  readonly #line: StatementLine;
  #letRunEnd: (() => void) | undefined = undefined;

  private constructor(line: StatementLine, plan: StatementPlan) {
    super();
    this.#line = line;
    this.plan = plan;
    this.kind = kindOf(plan.text);
  }

  /** Runs a statement in its turn, as a wait of the current scope. */
  static run(line: StatementLine, plan: StatementPlan): Promise<unknown> {
    const statement = new Statement(line, plan);
    try {
      // Code that caught a cancellation has skipped part of its transaction, and must not commit the rest.
      if (statement.kind === 'commit') checkpoint();
    } catch (error) {
      statement.fail(error);
    }
    // If the caller is cancelled already, `begin` says so to `onCancel`, which may then end the statement unsent.
    const cancelled = currentScope().pending() !== undefined;
    if (!cancelled && !statement.settled) line.add(statement);
    const outcome = statement.begin();
    if (cancelled && !statement.settled) line.add(statement);
    return outcome;
  }

  describe(): string {
    return describeQuery(this.plan.text, this.#line.stringStart);
  }

  protected onCancel(error: CancelledError): void {
    this.#line.cancel(this, error);
    // A deadline does not wait for its function, and the end of `run` must not cut off that function's ROLLBACK.
    this.#letRunEnd = rootOf(this.scope).holdOpen();
  }

  protected override outcome(): unknown {
    this.#letRunEnd?.();
    return super.outcome();
  }
}
