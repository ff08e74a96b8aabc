// Node's modules, in a way that is safe to import on any host. In the build for bundlers, each `import` of one of them
// becomes a call of `nodeModule` too.

/** Stands for a module that the host lacks, or for any member of it. Only calling it fails. */
function missing(module: string): unknown {
  function fail(): never {
    throw new Error(`This part of asyncio-ts needs ${module}, which this host does not have. Run it on Node.js.`);
  }
  return new Proxy(fail, {
    get: (target, key) => (key in target || typeof key === 'symbol' ? Reflect.get(target, key) : missing(module)),
    construct: () => missing(module) as object,
  });
}

export const nodeModule = ((name: string) =>
  globalThis.process?.getBuiltinModule?.(name) ?? missing(name)) as NodeJS.Process['getBuiltinModule'];
