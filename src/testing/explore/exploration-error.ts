import { nameError } from '../../core/errors.js';
import { show } from '../../util/check.js';
import type { Trial, TrialSettings } from './trial.js';

const LINES_SHOWN = 40;

/** A schedule under which the program failed. The `cause` is what it threw or reported, or a `DeadlockError`. */
export class ExplorationError extends Error {
  /** Pass it as `replay` to run this schedule again. */
  readonly seed: number;
  /** Which run failed, counting from 1. */
  readonly run: number;
  /** The steps that led to the failure. */
  readonly steps: readonly string[];
  /** Under `simulate`, all that crossed the network, and the faults. */
  readonly messages: readonly string[];
  /** Whether a second run under the same seed did the same. */
  readonly deterministic: boolean;

  static {
    nameError(ExplorationError, 'ExplorationError');
  }

  /** @internal */
  constructor(seed: number, run: number, trial: Trial, deterministic: boolean, { action, cancel }: TrialSettings) {
    const cause = trial.failure?.cause;
    const replay = `{ replay: ${seed}${cancel === undefined ? '' : `, cancel: ${show(cancel)}`} }`;
    const lines = [
      trial.failure &&
        `Run ${run} failed with ${cause instanceof Error ? `${cause.name}: ${cause.message}` : show(cause)}`,
      ...(action === 'simulate' ? lastOf('messages', trial.messages) : lastOf('steps', trial.steps)),
      deterministic
        ? `Replay it with ${action}(main, ${replay}).`
        : `The program is not deterministic: it did not repeat itself under ${replay}. ` +
          'Keep its state inside main, and replace random numbers, real time and real I/O.',
    ];
    super(lines.filter(Boolean).join('\n'), { cause });
    this.seed = seed;
    this.run = run;
    this.steps = trial.steps;
    this.messages = trial.messages;
    this.deterministic = deterministic;
  }
}

function lastOf(kind: string, lines: readonly string[]): string[] {
  const shown = lines.slice(-LINES_SHOWN).map((line) => `  ${line}`);
  const whole = `${kind.charAt(0).toUpperCase()}${kind.slice(1)}:`;
  return [shown.length < lines.length ? `The last ${shown.length} of ${lines.length} ${kind}:` : whole, ...shown];
}
