// An `import` of node:util runs all its lazy getters. From Node 22 on, that opens standard error, and loads `net` if it is a pipe.
import { nodeModule } from './modules.js';

type Util = typeof import('node:util');
const util = nodeModule('node:util');

/** @internal */
export const debuglog: Util['debuglog'] = util.debuglog;
/** @internal */
export const getSystemErrorMap: Util['getSystemErrorMap'] = util.getSystemErrorMap;
/** @internal */
export const inspect: Util['inspect'] = util.inspect;
/** @internal */
export const types: Util['types'] = util.types;
/** @internal */
export const TextDecoder: Util['TextDecoder'] = util.TextDecoder;
/** @internal */
export type TextDecoder = InstanceType<typeof TextDecoder>;
