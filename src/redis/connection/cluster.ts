// A queue's keys share a hash slot, so a connection to the one node that serves the slot is all that it needs.
import { isReply, replied } from '../errors.js';
import type { ClientSettings, GroupSettings, NodeAddress } from './client.js';
import { type FindPrimary, Informants, settingsAt } from './search.js';

/** The reply to CLUSTER SLOTS: for each range of slots, its bounds and then its nodes. */
type SlotRanges = [number, number, ...[host: Buffer | null, port: number][]][];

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
      const [, host, port] =
        /^MOVED \d+ (.*):(\d+)$/.exec(replied(probe, 'MOVED') ? (probe as Error).message : '') ?? [];
      if (host === undefined) return node;
      node.close();
      return search.dial(at({ host, port: Number(port) }));
    });
}

function nodesOf(ranges: SlotRanges): NodeAddress[] {
  const all = ranges.flatMap(([, , ...nodes]) => nodes.map(([host, port]) => ({ host: `${host ?? ''}`, port })));
  const distinct = new Map(all.map((node) => [`${node.host}:${node.port}`, node]));
  // A lone node may give an address that only it can reach, as in a container.
  return distinct.size > 1 ? [...distinct.values()] : [];
}
