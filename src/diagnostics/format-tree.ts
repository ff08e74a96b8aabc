import type { EventLoop } from '../core/loop/loop.js';
import { type TaskInfo, taskTree } from './tree.js';

/** Up to this many identical siblings are listed one by one. */
const MOST_UNFOLDED = 3;

function distinct(texts: readonly string[]): string {
  const counts = new Map<string, number>();
  for (const text of texts) counts.set(text, (counts.get(text) ?? 0) + 1);
  const listed = [...counts].slice(0, 5).map(([text, count]) => (count > 1 ? `${text} × ${count}` : text));
  return listed.join(', ') + (counts.size > 5 ? ` and ${counts.size - 5} more` : '');
}

function activity(info: TaskInfo): string {
  const doing = info.state === 'waiting' ? `waits for ${distinct(info.waitsFor)}` : info.state;
  const scopes = info.scopes.length > 0 ? ` in ${distinct(info.scopes)}` : '';
  return `${doing}${scopes}${info.cancelling > 0 ? ', cancelling' : ''}`;
}

/** Gives tasks the same number if they and their children differ only in numbers. Each task is looked at once. */
class Likeness {
  readonly #ofTask = new Map<TaskInfo, number>();
  readonly #ofText = new Map<string, number>();

  of(info: TaskInfo): number {
    const known = this.#ofTask.get(info);
    if (known !== undefined) return known;
    const children = new Set(info.children.map((child) => this.of(child)));
    const text = `${`${info.name} ${activity(info)}`.replace(/\d+/g, '#')} ${info.stack[0]} (${[...children]})`;
    const number = this.#ofText.get(text) ?? this.#ofText.size;
    this.#ofText.set(text, number);
    this.#ofTask.set(info, number);
    return number;
  }
}

function fold(siblings: readonly TaskInfo[], likeness: Likeness): TaskInfo[][] {
  if (siblings.length <= MOST_UNFOLDED) return siblings.map((info) => [info]);
  const alike = new Map<number, TaskInfo[]>();
  for (const info of siblings) {
    const key = likeness.of(info);
    if (alike.get(key)?.push(info) === undefined) alike.set(key, [info]);
  }
  return [...alike.values()].flatMap((run) => (run.length > MOST_UNFOLDED ? [run] : run.map((info) => [info])));
}

/** A name may come from a client, as that of a request's task does, and must not steer the reader's terminal. */
function escapeControls(line: string): string {
  return line.replace(
    /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

function render(siblings: readonly TaskInfo[], indent: string | undefined, lines: string[], likeness: Likeness): void {
  const runs = fold(siblings, likeness);
  for (const [index, run] of runs.entries()) {
    const info = run[0] as TaskInfo;
    const [branch, below] = indent === undefined ? ['', ''] : index < runs.length - 1 ? ['├─ ', '│  '] : ['└─ ', '   '];
    const name = run.length === 1 ? info.name : `${run.length} × ${info.name} … ${run.at(-1)?.name}`;
    const origin = indent === undefined && info.startedBy !== null ? ` (started by ${info.startedBy})` : '';
    const longest = run.reduce((most, one) => Math.max(most, one.waitingMs), 0);
    const time = info.state === 'waiting' ? ` (${longest} ms)` : '';
    const place = info.stack.length > 0 ? ` at ${info.stack[0]}` : '';
    lines.push(`${indent ?? ''}${branch}${name}${origin}: ${activity(info)}${time}${place}`);
    render(
      run.flatMap((one) => one.children),
      (indent ?? '') + below,
      lines,
      likeness,
    );
  }
}

/** {@link taskTree} as text, one line for each task. More than three identical siblings share a line. */
export function formatTaskTree(loop?: EventLoop): string {
  return formatTree(taskTree(loop));
}

/** @internal */
export function formatTree(tree: TaskInfo[]): string {
  const lines: string[] = [];
  render(tree, undefined, lines, new Likeness());
  return lines.map(escapeControls).join('\n');
}
