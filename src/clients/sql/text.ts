// Reads the little that we need from the text of a statement.

/**
 * What a cancellation may do to a statement.
 * - `query`: it is not sent, or it is cancelled on the server.
 * - `commit`: it is not sent, but once sent it is left alone.
 * - `rollback` and `set-up`: it is always sent and left alone. Drizzle and Kysely send BEGIN and SET before the `try`
 *   that releases their connection, so refusing those would leak it.
 */
export type StatementKind = 'query' | 'commit' | 'rollback' | 'set-up';

const LEADING_COMMENTS = /^(?:\s+|--[^\n]*|\/\*.*?\*\/)+/s;
const CONTROL =
  /^(?:(commit|end|prepare\s+transaction|xa\s+(?:commit|prepare))|(rollback|abort|xa\s+(?:rollback|end))|(begin|start\s+transaction|set))\b/i;
/** These can hide any amount of work behind BEGIN or SET. */
const MORE_WORK = /;\s*\S|\(|^set\s+statement\b/i;
const LONGEST_DESCRIPTION = 100;

function withoutLeadingComments(text: string): string {
  return text.replace(LEADING_COMMENTS, '');
}

export function kindOf(text: string): StatementKind {
  const statement = withoutLeadingComments(text);
  const match = CONTROL.exec(statement);
  if (match === null) return 'query';
  if (match[3] !== undefined) return MORE_WORK.test(statement) ? 'query' : 'set-up';
  return match[1] === undefined ? 'rollback' : 'commit';
}

export function isRead(text: string): boolean {
  return /^[(\s]*(?:select|do|with)\b/i.test(withoutLeadingComments(text));
}

/**
 * The start of a statement, with no value in it. Values are sometimes written into the text, and where a string ends
 * depends on the server's settings. So the description stops where the first string or comment begins.
 * @param stringStart what begins a string or a comment in this dialect
 */
export function describeQuery(text: string, stringStart: RegExp): string {
  const statement = withoutLeadingComments(text);
  const head = statement.slice(0, 10 * LONGEST_DESCRIPTION).split(stringStart, 1)[0] as string;
  const masked = head.replace(/(?<![\w$])\d[\w.]*/g, '?').replace(/\s+/g, ' ');
  const whole = head.length === statement.length && masked.length <= LONGEST_DESCRIPTION;
  return `the query ${masked.slice(0, LONGEST_DESCRIPTION).trim()}${whole ? '' : ' …'}`;
}
