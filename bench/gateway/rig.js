import assert from 'node:assert/strict';
import { once } from 'node:events';
import { load, PAGE, startGateway, startServices } from '../../test/support/gateway.js';

const NODE_FLAGS = ['--expose-gc', '--import', new URL('probe.js', import.meta.url).href];
/** Long enough that a saturated machine reaches no time limit, so that every side does the same work. */
const DEADLINE = '20000';

/** Starts a gateway and its services, checks its page, and gives what `fn` makes of them. */
export async function withGateway(program, fn) {
  const services = await startServices();
  let gateway;
  try {
    gateway = await startGateway(program, ['--upstream', services.url, '--deadline', DEADLINE], NODE_FLAGS);
    assert.deepEqual(await (await fetch(`${gateway.origin}/products/1`)).json(), PAGE);
    return await fn({
      load: (seconds) => load(gateway, services, seconds),
      async probe() {
        gateway.child.send('probe');
        return (await once(gateway.child, 'message'))[0];
      },
      tasks: gateway.tasks,
      open: () => services.open,
    });
  } finally {
    gateway?.child.kill('SIGKILL');
    await gateway?.ended;
    services.stop();
  }
}
