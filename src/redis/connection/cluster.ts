// A queue's keys share a hash slot, so a connection to the one node that serves the slot is all that it needs.
import { isReply, RedisQueueError, replied } from '../errors.js';
import type { ClientSettings, GroupSettings, NodeAddress } from './client.js';
import { type FindPrimary, Informants, settingsAt } from './search.js';

/** The reply to CLUSTER SLOTS: for each range of slots, its bounds and then its nodes. */
type SlotRanges = [number, number, ...SlotNode[]][];
/** `details` holds names and values in turn. */
type SlotNode = [host: Buffer | null, port: number, id?: Buffer, details?: Buffer[]];

/** What stands for the host of a node that should be announced by name, but has been given none. */
const UNKNOWN_HOST = '?';

/** A server that turns out to be no cluster is its own primary. */
export function findInCluster({ rootNodes = [], defaults, nodeAddressMap }: GroupSettings): FindPrimary {
  const roots = rootNodes.map((root) => ({ ...defaults, ...root, socket: { ...defaults?.socket, ...root.socket } }));
  const informants = new Informants(roots);
  return (search) =>
    informants.askInTurn(search, async (node, { socket }: ClientSettings) => {
      const ask = (...command: string[]) =>
        node.send(command, search.patience).catch((error) => (isReply(error) ? error : Promise.reject(error)));
      // A node that announces no host is at the host of the one that was asked.
      const at = ({ host, port }: NodeAddress) =>
        settingsAt(
          { host: host || (socket?.host ?? 'localhost'), port },
          defaults,
          nodeAddressMap,
          roots[0]?.socket.host,
        );

      const ranges: unknown = await ask('CLUSTER', 'SLOTS');
      if (Array.isArray(ranges)) informants.learn(nodesOf(ranges).map(at));
      const probe: unknown = await ask('EXISTS', search.key);
      const [, slot, host, port] =
        /^MOVED (\d+) (.*):(\d+)$/.exec(replied(probe, 'MOVED') ? (probe as Error).message : '') ?? [];
      if (host === undefined) return node;
      node.close();
      return search.dial(at(host === UNKNOWN_HOST ? ownerOf(Number(slot), ranges) : { host, port: Number(port) }));
    });
}

/** Takes the IP address of a node whose name is unknown. */
function addressOf([endpoint, port, , details = []]: SlotNode): NodeAddress {
  const host = `${endpoint ?? ''}`;
  const fields = details.map(String);
  return { host: (host === UNKNOWN_HOST && fields.includes('ip') && fields[fields.indexOf('ip') + 1]) || host, port };
}

function ownerOf(slot: number, ranges: unknown): NodeAddress {
  const owner = Array.isArray(ranges) && (ranges as SlotRanges).find(([from, to]) => from <= slot && slot <= to)?.[2];
  const address = owner && addressOf(owner);
  if (address && address.host !== UNKNOWN_HOST) return address;
  throw new RedisQueueError(
    'UNREACHABLE',
    'The Redis cluster gives no address for the node that has these keys. Set cluster-announce-hostname on every node.',
  );
}

function nodesOf(ranges: SlotRanges): NodeAddress[] {
  const all = ranges.flatMap(([, , ...nodes]) => nodes.map(addressOf)).filter(({ host }) => host !== UNKNOWN_HOST);
  const distinct = new Map(all.map((node) => [`${node.host}:${node.port}`, node]));
  // A lone node may give an address that only it can reach, as in a container.
  return distinct.size > 1 ? [...distinct.values()] : [];
}
