import { nodeModule } from './modules.js';

function findProcess(): NodeJS.Process {
  try {
    return nodeModule('node:vm').runInThisContext('globalThis').process ?? process;
  } catch {
    // A host that cannot evaluate code has no such sandbox either.
    return nodeModule('node:process');
  }
}

/** Node's own `process`. A test runner may run us in a sandbox, whose `process` is a copy that Node never emits on. */
export const hostProcess: NodeJS.Process = findProcess();
