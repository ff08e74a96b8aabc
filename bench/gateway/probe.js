// Loaded into a gateway's process. It answers each message with what the process holds.
import { readdirSync } from 'node:fs';

process.on('message', () => {
  const resident = process.memoryUsage.rss() / 2 ** 20;
  gc();
  process.send({
    resident,
    heap: process.memoryUsage().heapUsed / 2 ** 20,
    descriptors: readdirSync('/dev/fd').length,
  });
});
process.on('disconnect', () => process.exit());
