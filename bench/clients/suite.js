import { startMariadb } from '../../test/support/mariadb.js';
import { startPostgres } from '../../test/support/postgres.js';
import { measure } from '../harness/measure.js';

const servers = {};

export async function setUp() {
  servers.pg = await startPostgres();
  servers.mysql2 = await startMariadb();
  return () => Promise.all(Object.values(servers).map((server) => server.stop()));
}

function lookUp(driver, concurrency) {
  const side = (form) => (size) =>
    measure(
      new URL('side.js', import.meta.url),
      driver,
      form,
      JSON.stringify(servers[driver].options),
      concurrency,
      size,
    );
  return {
    name: `a query by primary key on a pool of ${driver}, ${concurrency} at a time`,
    unit: 'µs',
    size: 2000,
    sides: { 'asyncio-ts': side('cancellable'), [`bare ${driver}`]: side('bare') },
    targets: { [`bare ${driver}`]: 0.95 },
    scales: false,
  };
}

export default ['pg', 'mysql2'].flatMap((driver) => [1, 20].map((concurrency) => lookUp(driver, concurrency)));
