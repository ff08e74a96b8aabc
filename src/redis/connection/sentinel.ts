// Asks Sentinels for the primary, and leaves it as soon as they announce another.
import { RedisQueueError } from '../errors.js';
import type { ClientSettings, GroupSettings, NodeAddress } from './client.js';
import type { NodeConnection } from './node-connection.js';
import { type FindPrimary, Informants, type PrimarySearch, settingsAt } from './search.js';

export function findBySentinel(settings: GroupSettings): FindPrimary {
  const { name = '', sentinelRootNodes = [], sentinelClientOptions, nodeClientOptions, nodeAddressMap } = settings;
  const sentinelAt = (address: NodeAddress) => settingsAt(address, sentinelClientOptions, nodeAddressMap);
  const informants = new Informants(sentinelRootNodes.map(sentinelAt));
  let lastPrimary: ClientSettings | undefined;

  async function ask(sentinel: NodeConnection, { patience }: PrimarySearch): Promise<NodeConnection> {
    const found = (await sentinel.send(['SENTINEL', 'GET-MASTER-ADDR-BY-NAME', name], patience)) as Buffer[] | null;
    if (found === null) {
      const message = `The Sentinels watch no primary named ${name}. Give createSentinel the name in sentinel.conf.`;
      throw new RedisQueueError('UNREACHABLE', message);
    }
    const address = { host: `${found[0]}`, port: Number(`${found[1]}`) };
    lastPrimary = settingsAt(address, nodeClientOptions, nodeAddressMap, sentinelRootNodes[0]?.host);
    const others = (await sentinel.send(['SENTINEL', 'SENTINELS', name], patience)) as Buffer[][];
    informants.learn(others.map((fields) => sentinelAt(addressIn(fields.map(String)))));
    // A primary that was replaced goes on taking writes for some seconds, and then drops them.
    const onSwitch = (news: string) => news.startsWith(`${name} `) && sentinel.close(new Error('it was replaced'));
    await sentinel.subscribe('+switch-master', onSwitch, patience);
    return sentinel;
  }

  return async (search) => {
    const sentinel = await informants
      .askInTurn(search, (informant) => ask(informant, search))
      // While no Sentinel answers, none is likely to replace the primary either.
      .catch((error) => (lastPrimary === undefined ? Promise.reject(error) : undefined));
    const primary = await search.dial(lastPrimary as ClientSettings);
    if (sentinel?.closed) throw new Error('its Sentinel hung up');
    if (sentinel !== undefined) sentinel.onClose = (reason) => primary.close(reason);
    return primary;
  };
}

/** `fields` holds names and values in turn. */
function addressIn(fields: string[]): NodeAddress {
  const field = (name: string) => fields[fields.indexOf(name) + 1] as string;
  return { host: field('ip'), port: Number(field('port')) };
}
