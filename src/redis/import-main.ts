// Loaded by Node's own `require`, for import-package.ts.
export function importByName(name: string): Promise<unknown> {
  return import(name);
}
