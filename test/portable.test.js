// The portable tests, on Node. toolchains/hosts.js runs them on the other hosts.
import { after, test } from 'node:test';
import { tests } from './portable/index.js';
import { startSlowServer } from './support/slow-server.js';

const server = await startSlowServer();
after(server.stop);

for (const { name, run } of tests) test(name, () => run({ url: server.url }));
