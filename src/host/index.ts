// The host that the library runs on. Portable code imports this file, and none from the folder of a host.
// In the build for bundlers this file becomes `#host`, which `imports` in package.json maps to a host by its conditions.
export * from './detected/index.js';
