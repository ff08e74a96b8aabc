import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { test } from 'node:test';
import { createTask, detached, Queue, sleep } from 'asyncio-ts';
import { serve, serveGracefully, taskHandler, taskMiddleware } from 'asyncio-ts/http';
import { ifSlow } from '../../support/long.js';
import { assertRetainsNothing } from '../../support/retention.js';
import { strictRun } from '../../support/virtual.js';
import { get, LOCAL } from '../support.js';
import { frameworks } from './frameworks.js';

const INTERRUPTIBLE = { interruptible: true };
const arrivals = new Queue();

function route(path) {
  if (path === '/answer') return sleep(0, 'done');
  arrivals.putNowait();
  return sleep(1e6);
}
const handler = async ({ url }, response) => response.end(await route(url));

/** One connection stays open and is answered each time. Beside it, each time, a client leaves. */
async function visit(port) {
  const dial = () => detached(() => connect(port, LOCAL.host));
  const staying = dial();
  try {
    await assertRetainsNothing(async () => {
      const leaving = dial();
      leaving.write(get('/leave'));
      staying.write(get('/answer'));
      await Promise.all([arrivals.get(), once(staying, 'data')]);
      await once(leaving.destroy(), 'close');
    });
  } finally {
    staying.destroy();
  }
}

const servers = {
  ...(process.env.LONG ? frameworks : { Express: frameworks.Express }),
  taskHandler: () => createServer(taskHandler(handler, INTERRUPTIBLE)),
};

for (const [name, create] of Object.entries(servers)) {
  ifSlow(test)(`${name}: a server keeps nothing of a request that was answered, or whose client left`, () =>
    strictRun(async () => {
      const server = await create(taskMiddleware({ deadline: 1e6 }), route, () => {});
      createTask(() => serveGracefully(server, LOCAL));
      await once(server, 'listening');
      await visit(server.address().port);
    }),
  );
}

ifSlow(test)('serve keeps nothing of them either', () =>
  strictRun(async () => visit((await serve(handler, { ...LOCAL, ...INTERRUPTIBLE })).port), INTERRUPTIBLE),
);
