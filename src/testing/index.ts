/// <reference types="node" preserve="true" />
/// <reference lib="es2022.error" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
export { ExplorationError, type ExploreOptions, explore } from './explore.js';
export { VirtualClock, type VirtualClockOptions } from './virtual-clock.js';
