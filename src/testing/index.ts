/// <reference types="node" preserve="true" />
export { ExplorationError, type ExploreOptions, explore } from './explore.js';
export { VirtualClock, type VirtualClockOptions } from './virtual-clock.js';
