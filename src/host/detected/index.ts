// The host under the `node` condition, and in the CommonJS build. It is Node's, unless a bundle that was made for Node
// finds itself on Bun or Deno.
import { filterRejections as filterOnBun } from '../bun/rejections.js';
import type { Host } from '../host.js';
import * as node from '../node/index.js';
import * as other from '../node/without-hooks.js';
import { filterRejections as filterOnDeno } from '../web/rejections.js';

const onBun = 'Bun' in globalThis;
const onNode = !onBun && !('Deno' in globalThis);

export * from '../node/index.js';
export const createStorage: Host['createStorage'] = onNode ? node.createStorage : other.createStorage;
export const onHiddenJob: Host['onHiddenJob'] = onNode ? node.onHiddenJob : other.onHiddenJob;
export const hangsUp: boolean = onNode;
export const hangUpHooks: Host['hangUpHooks'] = onNode ? node.hangUpHooks : undefined;
export const testHooks: Host['testHooks'] = onNode ? node.testHooks : other.testHooks;
export const filterRejections: Host['filterRejections'] = onNode
  ? node.filterRejections
  : onBun
    ? filterOnBun
    : filterOnDeno;
