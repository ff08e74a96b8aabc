import assert from 'node:assert/strict';
import { test } from 'node:test';
import { connect, getRunningLoop, Queue, startServer } from 'asyncio-ts';
import { createDatagramEndpoint } from 'asyncio-ts/lowlevel';
import { ExplorationError, simulate } from 'asyncio-ts/testing';
import { echo } from '../../support/sockets.js';

export const PORT = 7000;
export const everywhere = { host: '0.0.0.0', port: PORT };
export const at = (host) => ({ host, port: PORT });
export const now = () => getRunningLoop().time();

/** A test that must pass under some seeds. */
export const simulated = (title, main, options) => test(title, () => simulate(main, { runs: 10, ...options }));

export const failureOf = (simulating) =>
  simulating.then(
    () => assert.fail('simulate found nothing'),
    (error) => (error instanceof ExplorationError ? error : Promise.reject(error)),
  );

/** Starts a host that serves `handler`, and waits until it listens. A broken connection is no error there. */
export async function server(sim, name, handler = echo) {
  const tolerant = (...ends) => handler(...ends).catch((error) => error.syscall ?? Promise.reject(error));
  const host = sim.host(name, () => startServer(tolerant, everywhere));
  await host.result();
  return host;
}

/** A connection from main to a host named `peer`, and a queue of the lines that arrive there. */
export async function lineSink(sim) {
  const lines = new Queue();
  let far;
  const host = await server(sim, 'peer', async (reader, writer) => {
    far = writer;
    lines.putNowait('accepted');
    for (let line = await reader.readline(); line.length > 0; line = await reader.readline())
      lines.putNowait(`${line}`);
  });
  const stream = await connect(at('peer'));
  await lines.get();
  return { host, stream, lines, far };
}

export async function udp(options = { local: everywhere }) {
  const received = [];
  const protocol = {
    datagramReceived: (data) => received.push(`${data}`),
    errorReceived: (error) => received.push(error.code),
  };
  const [transport] = await createDatagramEndpoint(() => protocol, options);
  return { transport, received };
}
