// Finds the primary by asking Sentinels, as Redis's specification for Sentinel clients says.
import { isReply, RedisQueueError } from '../errors.js';
import type { CreateClient, GroupSettings, NodeAddress } from './client.js';
import { type NodeConnection, SilenceError } from './node-connection.js';
import { type FindPrimary, type PrimarySearch, settingsAt } from './search.js';
import { askForPrimary, SentinelWatch, textOf, warnOfRefusal } from './sentinel-watch.js';

/** How many milliseconds a Sentinel has for each answer, before the next one is asked. It grows if none will do. */
const SENTINEL_PATIENCE = 300;

/** What one search has found out so far. */
interface Findings {
  /** The primaries that were named and proved to be none, each with why. */
  readonly rejected: Map<string, unknown>;
  /** Why Sentinels gave no name. */
  readonly errors: unknown[];
}

class SentinelSearch {
  readonly #settings: GroupSettings;
  readonly #name: string;
  readonly #watch: SentinelWatch;
  /** In the order in which they are asked. The last to give a good answer is first. */
  #sentinels: NodeAddress[];
  #lastNamed: NodeAddress | undefined;

  constructor(settings: GroupSettings, createClient: CreateClient) {
    this.#settings = settings;
    this.#name = settings.name ?? '';
    this.#sentinels = settings.sentinelRootNodes ?? [];
    this.#watch = new SentinelWatch(this.#name, createClient, this.#sentinelAt, (sentinel, primary) => {
      this.#putFirst(sentinel);
      this.#lastNamed = primary;
    });
  }

  readonly find: FindPrimary = async (search) => {
    const findings: Findings = { rejected: new Map(), errors: [] };
    for (let patience = SENTINEL_PATIENCE; patience <= search.patience; patience *= 4) {
      const asked = this.#sentinels.length;
      findings.errors.length = 0;
      let primary = await this.#askInTurn(search, patience, findings);
      const noneAnswered = findings.errors.length === asked;
      // While no Sentinel answers, none is likely to replace the primary either.
      if (noneAnswered && this.#lastNamed !== undefined) primary = await this.#open(search, this.#lastNamed, findings);
      if (primary !== undefined) return primary;
      // The network may just be slow. But while a failover is under way, a new search does better than a longer wait.
      const mayBeSlow = findings.errors.some((error) => error instanceof SilenceError);
      if (!mayBeSlow || (!noneAnswered && this.#lastNamed !== undefined)) break;
    }
    throw [...findings.rejected.values(), ...findings.errors][0] ?? new Error('the client has no root nodes');
  };

  async #askInTurn(search: PrimarySearch, patience: number, findings: Findings): Promise<NodeConnection | undefined> {
    for (const sentinel of this.#sentinels) {
      const named = await this.#ask(search, sentinel, patience).catch((error) => void findings.errors.push(error));
      const primary = named && (await this.#open(search, named, findings, sentinel));
      if (primary !== undefined) return primary;
    }
    return undefined;
  }

  async #ask(search: PrimarySearch, sentinel: NodeAddress, patience: number): Promise<NodeAddress> {
    const connection = await search.dial(this.#sentinelAt(sentinel), patience);
    try {
      const named = await askForPrimary(connection, this.#name, patience);
      if (named === undefined) {
        const message = `The Sentinels watch no primary named ${this.#name}. Give createSentinel the name in sentinel.conf.`;
        throw new RedisQueueError('UNREACHABLE', message);
      }
      const others = await connection.send(['SENTINEL', 'SENTINELS', this.#name], patience).catch((error) => {
        warnOfRefusal(error, 'SENTINEL SENTINELS');
        return undefined;
      });
      if (others !== undefined) this.#learn(sentinel, (others as Buffer[][]).map(addressIn));
      return named;
    } finally {
      connection.close();
    }
  }

  /** Connects to a server that was named as the primary, unless it says otherwise. */
  async #open(search: PrimarySearch, named: NodeAddress, { rejected }: Findings, namedBy?: NodeAddress) {
    if (rejected.has(textOf(named))) return undefined;
    const { nodeClientOptions, nodeAddressMap, sentinelRootNodes = [] } = this.#settings;
    let primary: NodeConnection | undefined;
    try {
      primary = await search.dial(settingsAt(named, nodeClientOptions, nodeAddressMap, sentinelRootNodes[0]?.host));
      // A user who may not ask finds a replica out by its refusal of the first write.
      const role = await primary
        .send(['ROLE'], search.patience)
        .catch((error) => (isReply(error) ? ['master'] : Promise.reject(error)));
      if (`${(role as unknown[])[0]}` !== 'master') throw new Error(`${textOf(named)} is a replica`);
    } catch (error) {
      primary?.close();
      rejected.set(textOf(named), error);
      return undefined;
    }
    this.#lastNamed = named;
    if (namedBy !== undefined) this.#putFirst(namedBy);
    this.#watch.add(primary, named, this.#sentinels, namedBy);
    return primary;
  }

  readonly #sentinelAt = (address: NodeAddress) =>
    settingsAt(address, this.#settings.sentinelClientOptions, this.#settings.nodeAddressMap);

  /** Those that the user gave always stay on the list. */
  #learn(informant: NodeAddress, others: NodeAddress[]): void {
    this.#sentinels = distinct([informant, ...others, ...(this.#settings.sentinelRootNodes ?? [])]);
  }

  #putFirst(sentinel: NodeAddress): void {
    this.#sentinels = distinct([sentinel, ...this.#sentinels]);
  }
}

export function findBySentinel(settings: GroupSettings, createClient: CreateClient): FindPrimary {
  return new SentinelSearch(settings, createClient).find;
}

function distinct(addresses: NodeAddress[]): NodeAddress[] {
  return [...new Map(addresses.map((address) => [textOf(address), address])).values()];
}

/** `reply` holds names and values in turn. */
function addressIn(reply: Buffer[]): NodeAddress {
  const fields = reply.map(String);
  const field = (name: string) => fields[fields.indexOf(name) + 1] as string;
  return { host: field('ip'), port: Number(field('port')) };
}
