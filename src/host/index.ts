// The host that the library runs on. Portable code imports this file, and no other in this folder but for types.
export * from './node/index.js';
