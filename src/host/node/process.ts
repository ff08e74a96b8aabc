// A test runner may run us in a sandbox, whose `process` is a copy that Node itself never emits on.
const { runInThisContext } = process.getBuiltinModule('node:vm');

/** Node's own `process`. */
export const hostProcess: NodeJS.Process = /* @__PURE__ */ runInThisContext('globalThis').process ?? process;
