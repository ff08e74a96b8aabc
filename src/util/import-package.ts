import { hostProcess } from './host.js';

/**
 * Loads a package on first use. Jest has no `import()` by default, and Node's own `require` serves there.
 * @param load calls `import()` with the name spelled out, for bundlers to see
 * @param base the caller's `import.meta.url`
 */
export async function importPackage<T>(name: string, load: () => Promise<T>, base: string): Promise<T> {
  try {
    return await load();
  } catch (error) {
    if (!(error as NodeJS.ErrnoException).code?.startsWith('ERR_VM_DYNAMIC_IMPORT')) throw error;
    return hostProcess.getBuiltinModule('node:module').createRequire(base)(name);
  }
}
