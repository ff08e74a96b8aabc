import type { CancelledError } from '../../core/errors.js';
import { detached } from '../../core/scope/context.js';
import type { CancelPolicy, DriverConnection } from './driver.js';
import { Interruption } from './interruption.js';
import type { Statement, StatementLine } from './statement.js';

/**
 * The statements of one connection. The driver gets one at a time, and only when it is idle. That is what lets a
 * cancellation withdraw a statement that has not been sent, and be sure that what the server runs is its own.
 */
export class Session implements StatementLine {
  readonly stringStart: RegExp;
  /** Called if the connection is closed here, so that its pool can replace it without waiting for a release. */
  onDestroy: (() => void) | undefined = undefined;
  readonly #connection: DriverConnection;
  readonly #policy: CancelPolicy;
  readonly #waiting: Statement[] = [];
  readonly #afterLast: (() => void)[] = [];
  #running: Statement | undefined = undefined;
  #interruption: Interruption | undefined = undefined;
  #awaitsDriver = false;
  #hadCancelRequest = false;
  #destroyed = false;
  /** Whether its present holder has sent a statement, and whether one of that holder's later statements was withheld. */
  #used = false;
  #skipped = false;

  constructor(connection: DriverConnection, policy: CancelPolicy) {
    this.stringStart = connection.stringStart;
    this.#connection = connection;
    this.#policy = policy;
  }

  /**
   * The holder is releasing the connection. This says whether it may go back to its pool. It may not after a cancel request,
   * which a proxy can confirm before passing it on. Nor may it if a statement was withheld, since that may have been clean-up,
   * such as the release of an advisory lock. Closing the connection makes the server do that clean-up.
   */
  checkIn(): boolean {
    this.#used = false;
    return !this.#hadCancelRequest && !this.#skipped && !this.#destroyed && !this.#connection.inTransaction();
  }

  add(statement: Statement): void {
    this.#waiting.push(statement);
    this.#advance();
  }

  /** Calls `action` once every statement so far has ended, and the state of the transaction is known. */
  afterLast(action: () => void): void {
    this.#afterLast.push(action);
    this.#advance();
  }

  cancel(statement: Statement, error: CancelledError): void {
    if (statement === this.#running) {
      statement.plan.stopRows?.(error);
      this.#interrupt(statement);
    } else if (statement.kind === 'query' || statement.kind === 'commit') {
      const index = this.#waiting.indexOf(statement);
      if (index >= 0) this.#waiting.splice(index, 1);
      this.#skipped ||= this.#used && statement.kind === 'query';
      statement.fail(error);
    } else {
      this.#advance();
    }
  }

  #advance(): void {
    while (this.#running === undefined && this.#interruption === undefined) {
      const next = this.#waiting[0];
      if (next === undefined && this.#afterLast.length === 0) return;
      // A ROLLBACK whose caller is cancelled joins the driver's own line, so that the time limit applies to it.
      if (!this.#destroyed && next?.cancelledBy === undefined && !this.#connection.isIdle()) {
        this.#awaitDriver();
        return;
      }
      if (next === undefined) this.#afterLast.shift()?.();
      else this.#send(this.#waiting.shift() as Statement);
    }
  }

  #awaitDriver(): void {
    if (this.#awaitsDriver) return;
    this.#awaitsDriver = true;
    this.#connection.onceProgress(() => {
      this.#awaitsDriver = false;
      this.#advance();
    });
  }

  #send(statement: Statement): void {
    if (this.#destroyed) {
      if (statement.kind === 'rollback') statement.succeed(this.#connection.emptyResult());
      else statement.fail(closedError());
      return;
    }
    this.#running = statement;
    this.#used = true;
    if (statement.cancelledBy !== undefined) this.#interrupt(statement);
    try {
      statement.plan.send((error, result) => this.#onDone(statement, error ?? null, result));
    } catch (error) {
      this.#onDone(statement, error, undefined);
    }
  }

  #onDone(statement: Statement, error: unknown, result: unknown): void {
    if (statement !== this.#running) return;
    this.#running = undefined;
    const interruption = this.#interruption;
    const { cancelledBy, plan } = statement;
    const interrupted = interruption?.requested && this.#connection.wasInterrupted(error, plan.text);
    if (interrupted || (cancelledBy !== undefined && error === null && plan.stopRows)) statement.fail(cancelledBy);
    else if (error === null) statement.succeed(result);
    else statement.fail(error);
    if (interruption === undefined) this.#advance();
    else interruption.onStatementEnd();
  }

  #interrupt(statement: Statement): void {
    // The timers and the new socket must not share the caller's cancellation.
    detached(() => {
      const interruption = new Interruption(this.#connection, this.#policy, (safe) => {
        this.#hadCancelRequest ||= interruption.requested;
        this.#interruption = undefined;
        if (!safe) this.#destroy();
        this.#advance();
      });
      this.#interruption = interruption;
      if (statement.kind === 'query') void interruption.request();
    });
  }

  #destroy(): void {
    const statement = this.#running;
    this.#running = undefined;
    this.#destroyed = true;
    this.#connection.destroy();
    this.onDestroy?.();
    if (statement?.kind === 'rollback') statement.succeed(this.#connection.emptyResult());
    else statement?.fail(statement.kind === 'commit' ? unknownCommitError(this.#policy) : statement.cancelledBy);
  }
}

function closedError(): Error {
  const error = new Error(
    'This connection was closed, because the server did not confirm the cancellation of an earlier query. Use a new connection.',
  );
  return Object.assign(error, { code: 'ASYNCIO_CONNECTION_CLOSED' });
}

function unknownCommitError({ timeout }: CancelPolicy): Error {
  const error = new Error(
    `The server did not answer a COMMIT within ${timeout} ms of its caller's cancellation. Check whether the transaction took effect.`,
  );
  return Object.assign(error, { code: 'ASYNCIO_COMMIT_UNKNOWN' });
}
