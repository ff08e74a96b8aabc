// An `import` of node:util runs all its lazy getters. From Node 22 on, that opens standard error, and loads `net` if it is a pipe.
const util = process.getBuiltinModule('node:util');

/** @internal */
export const { debuglog, getSystemErrorMap, inspect, TextDecoder, types } = util;
/** @internal */
export type TextDecoder = InstanceType<typeof TextDecoder>;
