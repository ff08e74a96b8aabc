// Has the compiler check that each host exports all of `Host`.
import type { Host } from './host.js';

type Conforming<T extends Host> = T;

export type Hosts = [
  Conforming<typeof import('./node/index.js')>,
  Conforming<typeof import('./browser/index.js')>,
  Conforming<typeof import('./bun/index.js')>,
  Conforming<typeof import('./deno/index.js')>,
  Conforming<typeof import('./detected/index.js')>,
  Conforming<typeof import('./workerd/index.js')>,
];
