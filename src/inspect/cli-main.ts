#!/usr/bin/env node
// The command `asyncio-ts ps PID`.
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { socketPath } from './address.js';

const USAGE =
  'Usage: asyncio-ts ps PID\nPrints the tasks of a process that was started with node --import asyncio-ts/inspect.';
const PATIENCE = 5000;

async function ps(pid: number): Promise<string> {
  try {
    const socket = connect(socketPath(pid));
    const stuck = `Process ${pid} did not answer in ${PATIENCE} ms. It is stopped, or its JavaScript is in a loop that never awaits.`;
    return await text(socket.setTimeout(PATIENCE, () => socket.destroy(new Error(stuck))));
  } catch (error) {
    if (!['ENOENT', 'ECONNREFUSED'].includes(`${(error as NodeJS.ErrnoException).code}`)) throw error;
    throw new Error(
      `No process ${pid} of this user answers. Start it with node --import asyncio-ts/inspect, and ask as the same user.`,
    );
  }
}

const [command, pid = '', ...rest] = process.argv.slice(2);
if (command === '--help' || command === '-h') {
  console.log(USAGE);
} else if (command !== 'ps' || !/^\d{1,10}$/.test(pid) || rest.length > 0) {
  console.error(USAGE);
  process.exitCode = 2;
} else {
  ps(Number(pid)).then(
    (tree) => process.stdout.write(tree),
    (error: Error) => {
      console.error(error.message);
      process.exitCode = 1;
    },
  );
}
