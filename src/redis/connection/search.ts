// What the searches for a primary have in common, whether they ask the nodes of a cluster or Sentinels.
import { isIP } from 'node:net';
import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import type { ClientSettings, GroupSettings, NodeAddress } from './client.js';
import type { NodeConnection } from './node-connection.js';

/** One attempt to find the primary. */
export interface PrimarySearch {
  /** Any key of the queue. */
  readonly key: string;
  /** How many milliseconds each server has for an answer. */
  readonly patience: number;
  /** Opens a connection, which is closed at the latest when the attempt fails, or the primary is given up. */
  dial(settings: ClientSettings, patience?: number): Promise<NodeConnection>;
}

/** Connects to the server that takes the queue's writes now. */
export type FindPrimary = (search: PrimarySearch) => Promise<NodeConnection>;

/** The nodes of a cluster that may know where the primary is: those that the user gave, and those that they told of. */
export class Informants {
  readonly #given: ClientSettings[];
  #learnt: ClientSettings[] = [];
  #next = 0;

  constructor(given: ClientSettings[]) {
    this.#given = given;
  }

  learn(others: ClientSettings[]): void {
    this.#learnt = others;
  }

  /**
   * Asks one after another until `ask` succeeds, or throws the first error. Each search begins after the server that
   * answered the last, whose knowledge may be out of date.
   */
  async askInTurn<T>(search: PrimarySearch, ask: (informant: NodeConnection, at: ClientSettings) => Promise<T>) {
    const all = [...this.#given, ...this.#learnt];
    const errors: unknown[] = [];
    while (errors.length < all.length) {
      const settings = all[this.#next++ % all.length] as ClientSettings;
      let informant: NodeConnection | undefined;
      try {
        informant = await search.dial(settings);
        return await ask(informant, settings);
      } catch (error) {
        informant?.close();
        errors.push(error);
      }
    }
    throw errors[0] ?? new Error('the client has no root nodes');
  }
}

/**
 * The settings for a server that another has told of.
 * @param knownAs the host that the user gave. It is the TLS server name of a node that is announced by its IP address,
 *   and that node's certificate may be for either.
 */
export function settingsAt(
  announced: NodeAddress,
  common: ClientSettings = {},
  map: GroupSettings['nodeAddressMap'],
  knownAs?: string,
): ClientSettings {
  const text = `${announced.host}:${announced.port}`;
  const { host, port } = (typeof map === 'function' ? map(text) : map?.[text]) ?? announced;
  const borrowsName = isIP(host) && knownAs && !isIP(knownAs) && common.socket?.servername === undefined;
  const name = borrowsName && {
    servername: knownAs,
    checkServerIdentity: (_: string, certificate: PeerCertificate) =>
      checkServerIdentity(host, certificate) && checkServerIdentity(knownAs, certificate),
  };
  return { ...common, url: undefined, socket: { ...name, ...common.socket, host, port } };
}
