// Has the compiler check that each host exports all of `Host`.
import type { Host } from './host.js';

type Conforming<T extends Host> = T;

export type Hosts = [Conforming<typeof import('./node/index.js')>];
