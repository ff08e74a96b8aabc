// A second thread in a pool's process, which kills the process once its owner is gone, whatever the job is doing.
// Only the owner holds the other end of this pipe, which closes when its process dies or its thread is terminated.

import { socketOn } from '../../transports/base/network.js';
import { ignore } from '../../transports/base/node.js';

/** The place of the pipe in the `stdio` of process.ts. */
const OWNER_PIPE = 4;

socketOn(OWNER_PIPE, 'read')
  .on('error', ignore)
  .on('close', () => process.kill(process.pid, 'SIGKILL'))
  .resume();
