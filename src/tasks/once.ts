import { InvalidStateError } from '../core/errors.js';
import { createTask } from '../core/loop/loop.js';
import { currentRoot, currentScope } from '../core/scope/context.js';
import { sharedResults } from '../core/scope/finish.js';
import { currentTask, type Task } from '../core/task/task.js';
import { stop } from '../core/wait/wait.js';
import { checkFunction } from '../util/check.js';
import { shield } from './combinators/shield.js';

/**
 * Gives a function that starts `fn` on its first call, and gives every caller the same result. After a failure, the
 * next call tries again. `fn` runs in a task of its own: a caller that is cancelled leaves, and `fn` goes on.
 */
export function once<T>(fn: () => T | PromiseLike<T>): () => Promise<T> {
  checkFunction('once', fn);
  let task: Task<T> | undefined;
  return async function shared(): Promise<T> {
    const scope = currentScope();
    if (scope.mustStop()) return await stop(scope);
    if (task === undefined || (task.done() && task.state !== 'fulfilled'))
      task = createTask(fn, { name: fn.name ? `once(${fn.name})` : 'once' });
    const attempt = task;
    if (attempt === currentTask()) {
      throw new InvalidStateError(
        'The function given to once calls its own result, and would wait for ever. Break the cycle.',
      );
    }
    try {
      const result = await shield(attempt);
      if (typeof result === 'object' && result !== null) sharedResults.add(result);
      return result;
    } catch (error) {
      // The start-up was cancelled because the first caller's `run` ended. This caller was not cancelled, so start it again.
      if (attempt.cancelled() && error === attempt.outcome && attempt.root !== currentRoot()) return await shared();
      throw error;
    }
  };
}
