import { createTask } from 'asyncio-ts';
import { type DependencyList, useEffect } from 'react';

/** Runs `work` as a task, which is cancelled when a dependency changes or the component unmounts. */
export function useTask(name: string, work: () => Promise<void>, dependencies: DependencyList): void {
  useEffect(() => {
    const task = createTask(work, { name });
    return () => void task.cancel();
  }, dependencies);
}
