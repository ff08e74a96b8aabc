// The host for Deno: Node's, but for these members.
export * from '../node/index.js';
export { createStorage, hangsUp, hangUpHooks, onHiddenJob, testHooks } from '../node/without-hooks.js';
export { filterRejections } from '../web/rejections.js';
