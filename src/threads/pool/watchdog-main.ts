// A second thread in a pool's process, which kills the process once its owner is gone, whatever the job is doing.
// Only the owner holds the other end of this pipe, which closes when its process dies or its thread is terminated.
import { ignore, nodeNet } from '../../transports/node.js';

/** The place of the pipe in the `stdio` of process.ts. */
const OWNER_PIPE = 4;

new (nodeNet().Socket)({ fd: OWNER_PIPE, writable: false })
  .on('error', ignore)
  .on('close', () => process.kill(process.pid, 'SIGKILL'))
  .resume();
