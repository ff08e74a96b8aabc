// Runs what `pg` calls a submittable: a cursor, a query stream, a COPY stream, or a `Query` of the user's own.
import type { CancelledError } from '../../core/errors.js';
import type { Session } from '../sql/session.js';
import { type Done, Statement } from '../sql/statement.js';
import type { PgClient, PgConnection } from './connection.js';

export interface Submittable {
  readonly text?: unknown;
  readonly cursor?: { readonly text?: unknown };
  handleError(error: unknown, wire: unknown): void;
  handlePortalSuspended?(wire: unknown): void;
}

/** It reports to its own reader, so the wait serves only to hear of a cancellation and to show in the task tree. */
export function submit(session: Session, connection: PgConnection, client: PgClient, args: unknown[]): Submittable {
  const cursor = args[0] as Submittable;
  const { handleError, handlePortalSuspended } = cursor;
  let [sent, failed] = [false, false];
  let cancellation: CancelledError | undefined;

  cursor.handleError = (error, wire) => {
    if (failed) return;
    failed = true;
    const ours = connection.wasInterrupted(error) || client._ending;
    handleError.call(cursor, (ours && cancellation) || error, wire);
  };
  // Between two batches the server has nothing to cancel, so the next batch fails here.
  cursor.handlePortalSuspended = (wire) =>
    cancellation === undefined ? handlePortalSuspended?.call(cursor, wire) : cursor.handleError(cancellation, wire);

  const send = (done: Done): void => {
    client.query(...args);
    sent = true;
    if (connection.isIdle()) done(null);
    else connection.onceProgress(() => done(null));
  };
  const stopRows = (error: CancelledError): void => {
    cancellation = error;
  };
  const text = String(cursor.text ?? cursor.cursor?.text ?? '');
  Statement.run(session, { text, send, stopRows }).catch(
    (error) => sent || cursor.handleError(error, client.connection),
  );
  return cursor;
}
