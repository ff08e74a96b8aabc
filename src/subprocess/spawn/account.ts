// Finds the ids of the user and group that a child is to run as.
import { nodeFs } from '../../transports/base/node.js';
import { show } from '../../util/check.js';
import type { SpawnRequest } from './options.js';

/** The lines of /etc/passwd or /etc/group. In both, the name is the first field and its id is the third. */
function entriesOf(file: string): string[][] {
  const fs = nodeFs();
  return (fs.existsSync(file) ? fs.readFileSync(file, 'utf8').split('\n') : []).map((line) => line.split(':'));
}

function idOf(what: string, given: unknown, file: string): number | undefined {
  if (given === undefined || given === null) return undefined;
  if (typeof given === 'number' && given >= 0 && given === (given | 0)) return given;
  if (typeof given !== 'string') throw new TypeError(`${what} got ${show(given)}. Pass a name or a numeric id.`);
  const id = entriesOf(file).find(([name]) => name === given)?.[2];
  if (id !== undefined) return Number(id);
  throw new RangeError(`${what} got ${show(given)}, which is not in ${file}. Check the name, or pass a numeric id.`);
}

/** The `uid` and `gid` for Node's `spawn`, which also drops the supplementary groups if either is set. */
export function accountOf({ action, options }: SpawnRequest): { uid: number | undefined; gid: number | undefined } {
  const uid = idOf(`The user of ${action}`, options.user ?? options.uid, '/etc/passwd');
  const gid = idOf(`The group of ${action}`, options.group ?? options.gid, '/etc/group');
  if (uid === undefined || gid !== undefined || process.geteuid?.() !== 0) return { uid, gid };
  // Otherwise a child of root would keep root's group, and the rights that go with it.
  const ownGroup = entriesOf('/etc/passwd').find((entry) => entry[2] === `${uid}`)?.[3];
  if (ownGroup !== undefined) return { uid, gid: Number(ownGroup) };
  throw new RangeError(`The user of ${action} got ${uid}, which has no group in /etc/passwd. Pass group too.`);
}
