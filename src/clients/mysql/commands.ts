// Runs one command of `mysql2` as a statement. The caller gets its emitter at once, although it may be sent later or never.
import type { Session } from '../sql/session.js';
import { type Done, Statement } from '../sql/statement.js';
import type { Callback } from '../wrap.js';
import type { Command, CoreConnection, MysqlConnection } from './connection.js';

export interface CommandPlan {
  readonly text: string;
  /** What the caller gets. */
  readonly emitter: Command;
  /** Hands the command to the driver, and gives the driver's emitter, which may be the same one. */
  send(callback: Callback | undefined): Command;
}

/** For a command whose result goes to a callback. A pool releases the connection at `end`, so that is always emitted. */
export function runWithCallback(
  session: Session,
  connection: MysqlConnection,
  plan: CommandPlan,
  callback: Callback,
): void {
  const { text, emitter } = plan;
  let driverEmitsEnd = false;
  const send = (done: Done): void => {
    const onResult: Callback = (error, ...results) => {
      connection.serverStatus =
        (results[0] as { serverStatus?: number } | undefined)?.serverStatus ?? connection.serverStatus;
      done(error, results);
    };
    driverEmitsEnd = plan.send(onResult) === emitter;
  };
  const answer: Callback = (...outcome) => {
    try {
      callback(...outcome);
    } finally {
      if (!driverEmitsEnd) emitter.emit('end');
    }
  };
  Statement.run(session, { text, send }).then((results) => answer(null, ...(results as unknown[])), answer);
}

/** For a command whose rows are events. Once it is cancelled, they are dropped, and its reader gets the cancellation. */
export function runWithEvents(
  session: Session,
  connection: MysqlConnection,
  core: CoreConnection,
  plan: CommandPlan,
): void {
  const { text, emitter } = plan;
  const emit = emitter.emit.bind(emitter);
  let [stopped, ended] = [false, false];
  const send = (done: Done): void => {
    const command = plan.send(undefined);
    // A stream slows the connection through this.
    emitter._connection = core;
    if (connection.isIdle()) {
      done(connection.closed ? new Error('The connection is closed. Use a new one.') : null);
      return;
    }
    const emitOwn = command.emit.bind(command);
    command.emit = (event, ...args) => {
      if (event === 'error' && stopped) done(args[0]);
      if (event === 'end') done(null);
      if (event === 'end' && command !== emitter) emitOwn(event);
      if (stopped) return false;
      ended ||= event === 'end';
      return emit(event, ...args);
    };
    // The driver tells no command of a lost connection.
    const onClose = (): void => done(new Error('The connection was lost during a query. Use a new one.'));
    core.stream.once('close', onClose);
    emitter.once('end', () => core.stream.off('close', onClose));
  };
  const stopRows = (): void => {
    stopped = true;
    process.nextTick(() => core.resume());
  };
  Statement.run(session, { text, send, stopRows }).catch((error) => {
    if (ended) return;
    if (emitter.listenerCount('error') > 0) emit('error', error);
    emit('end');
  });
}
