// A store of counters on a primary and its backups. It knows nothing of the simulation, and runs on real sockets too.
import { openConnection, type Server, sleep, startServer, timeout } from 'asyncio-ts';

export interface Place {
  host: string;
  port: number;
}

/** Adds `amount` to a counter, and is answered with its new value. `id` is the same in every attempt. */
interface Addition {
  id: string;
  key: string;
  amount: number;
}

/** What a replica keeps through a crash. */
export class Disk {
  readonly counters = new Map<string, number>();
  /** The answer to each addition that has been applied. */
  readonly answers = new Map<string, number>();
}

export interface ReplicaOptions {
  listen: Place;
  disk: Disk;
  /** Whether it recognises an addition that it has seen. Without that, one whose answer was lost is applied twice. */
  deduplicate: boolean;
  /** For the primary. It answers only once all of these have the addition. */
  backups?: Place[];
}

const ATTEMPT_TIMEOUT = 500;
const RETRY_DELAY = 100;

/** Sends `addition` until it is answered. */
export async function add(replica: Place, addition: Addition): Promise<number> {
  for (; ; await sleep(RETRY_DELAY)) {
    try {
      return await timeout(ATTEMPT_TIMEOUT, () => attempt(replica, addition));
    } catch (error) {
      if (!(error instanceof Error) || error.name === 'CancelledError') throw error;
    }
  }
}

async function attempt(replica: Place, addition: Addition): Promise<number> {
  const [reader, writer] = await openConnection(replica);
  try {
    writer.write(`${JSON.stringify(addition)}\n`);
    return Number(await reader.readuntil('\n'));
  } finally {
    writer.close();
  }
}

export function startReplica({ listen, disk, deduplicate, backups = [] }: ReplicaOptions): Promise<Server> {
  function apply({ id, key, amount }: Addition): number {
    const earlier = deduplicate ? disk.answers.get(id) : undefined;
    if (earlier !== undefined) return earlier;
    const value = (disk.counters.get(key) ?? 0) + amount;
    disk.counters.set(key, value);
    disk.answers.set(id, value);
    return value;
  }

  return startServer(async (reader, writer) => {
    // A client that gives up leaves half a line, or a broken connection.
    const line = await reader.readuntil('\n').catch((error) => {
      if (error.name === 'CancelledError') throw error;
    });
    if (line === undefined) return;
    const addition: Addition = JSON.parse(`${line}`);
    const value = apply(addition);
    for (const backup of backups) await add(backup, addition);
    writer.write(`${value}\n`);
  }, listen);
}
