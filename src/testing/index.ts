/// <reference types="node" preserve="true" />
/// <reference lib="es2022.error" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />

export { VirtualClock, type VirtualClockOptions } from './clock/virtual-clock.js';
export { ExplorationError } from './explore/exploration-error.js';
export { type ExploreOptions, explore } from './explore/explore.js';
export { interleave } from './explore/interleave.js';
export type { LinkConditions } from './network/conditions.js';
export type { FaultKind, FaultOptions } from './simulation/faults.js';
export { Host } from './simulation/host.js';
export { type SimulateOptions, simulate } from './simulation/simulate.js';
export { type DirectionOption, type Hosts, Simulation } from './simulation/simulation.js';
