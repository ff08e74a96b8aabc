import { hostProcess } from '../host/node/process.js';

/**
 * Loads a package on first use. Jest has no `import()` by default, but a module that Node itself has loaded does.
 * @param load calls `import()` with the name spelled out, for bundlers to see
 */
export async function importPackage<T>(name: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (error) {
    if (!(error as NodeJS.ErrnoException).code?.startsWith('ERR_VM_DYNAMIC_IMPORT')) throw error;
    const hostRequire = hostProcess.getBuiltinModule('node:module').createRequire(import.meta.url);
    return await hostRequire('./import-main.js').importByName(name);
  }
}
