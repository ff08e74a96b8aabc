// The host for Deno: Node's, but for these members.
export * from '../node/index.js';
export { hangsUp, hangUpHooks, onHiddenJob, testHooks } from '../node/without-hooks.js';
export { filterRejections } from '../web/rejections.js';
export { createStorage } from './context.js';
