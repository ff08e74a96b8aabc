// A fast path for a handle that only puts, on a queue with no bound. It stores exactly what the script in script.ts
// would, with a third of the commands. For anything unusual it declines before its first write.
import { LuaScript } from '../connection/lua-script.js';
import type { PrimaryConnection } from '../connection/primary-connection.js';
import type { StoredSettings } from '../options.js';
import type { QueueKeys } from './keys.js';

const script = /* @__PURE__ */ new LuaScript(`
local call, state, items, signal, schedule, receipt = redis.call, unpack(KEYS)
local format, created, round = ARGV[1], ARGV[2], ARGV[3]
local found = redis.pcall('HMGET', state, 'format', 'created', 'shutdown', 'conditions')
local conditions = found[4]
if found[1] ~= format or found[2] ~= created or found[3] or not conditions then return false end
-- A delayed item that is due has to join the queue before these.
if call('EXISTS', schedule) > 0 then return false end
local last = call('GET', receipt)
if last and tonumber(string.match(last, '"round":(%d+)')) >= tonumber(round) then return false end
local wakes = string.sub(conditions, 1, 1) ~= 'i'
if wakes and call('TYPE', signal).ok ~= 'stream' then return false end

-- This fails if the stream is gone, is no stream, or Redis is out of memory.
local added = {redis.pcall('XADD', items, 'NOMKSTREAM', '*', 'item', ARGV[4])}
if type(added[1]) ~= 'string' then return false end
for i = 5, #ARGV do added[i - 3] = call('XADD', items, '*', 'item', ARGV[i]) end
local ids = '["' .. table.concat(added, '","') .. '"]'
call('SET', receipt, '{"round":' .. round .. ',"added":' .. ids .. '}', 'PX', '86400000')
if wakes then
  call('HSET', state, 'conditions', string.find(conditions, 'u') and 'iur' or 'ir')
  call('XADD', signal, 'MAXLEN', '1', '*', 'changed', '1')
end
return ids
`);

/** Stores all of `puts` and gives their ids, or does nothing and gives `undefined`. */
export async function quickPut(
  connection: PrimaryConnection,
  { state, items, signal, schedule, receipt }: QueueKeys,
  { format, created }: StoredSettings,
  round: number,
  puts: Buffer[],
): Promise<string[] | undefined> {
  const args = [`${format}`, `${created}`, `${round}`, ...puts];
  const ids = await script.run(connection, [state, items, signal, schedule, receipt], args);
  return ids === null ? undefined : JSON.parse(`${ids}`);
}
