// A fast path for a consumer that works through a backlog, on a queue with no bound: it acknowledges items and leases the
// next. It changes exactly what the script in script.ts would. For anything unusual it declines before its first write.
import { LuaScript } from '../connection/lua-script.js';
import type { PrimaryConnection } from '../connection/primary-connection.js';
import type { ExchangeHeader, ExchangeReply, ExchangeRequest, QueueStatus } from './exchange.js';
import type { QueueKeys } from './keys.js';

const script = /* @__PURE__ */ new LuaScript(`
local call, try, state, items, leases, schedule, errors = redis.call, redis.pcall, unpack(KEYS)
local created, maxDeliveries, me, lease, count = unpack(ARGV, 1, 5)
local found = try('HMGET', state, 'created', 'conditions', 'changedMaxDeliveries')
if found[1] ~= created or found[2] ~= 'ir' or (found[3] or maxDeliveries) ~= maxDeliveries then return false end
local extras = call('EXISTS', schedule, errors)
if extras > 0 and (extras > 1 or call('TYPE', errors).ok ~= 'hash') then return false end

local time = call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local alive, ends = {}, try('ZRANGE', leases, '0', '-1', 'WITHSCORES')
if not ends[2] or tonumber(ends[2]) <= now then return false end
for i = 1, #ends, 2 do alive[ends[i]] = true end
-- An owner with no lease stands for items that came back or pause, or is a handle whose lease has been lost.
local pending, mine = try('XPENDING', items, 'consumers'), nil
for _, owner in ipairs(pending[4] or {}) do
  if not alive[owner[1]] then return false end
  if owner[1] == me then mine = owner[2] end
end
if not mine then return false end
local ready = call('XLEN', items) - pending[1] - count
if ready < 0 then return false end

local acknowledged = call('XACK', items, 'consumers', unpack(ARGV, 6))
call('XDEL', items, unpack(ARGV, 6))
if extras > 0 then call('HDEL', errors, unpack(ARGV, 6)) end
call('ZADD', leases, string.format('%d', now + lease), me)
if ready == 0 then call('HSET', state, 'conditions', 'r') end
local reply = {ready, mine - acknowledged}
local read = call('XREADGROUP', 'GROUP', 'consumers', me, 'COUNT', count, 'STREAMS', items, '>')
for i, entry in ipairs(read and read[1][2] or {}) do
  reply[2 * i + 1], reply[2 * i + 2] = entry[1], entry[2][1] == 'item' and entry[2][2] or ''
end
return reply
`);

/** Whether the queue, as it last was, has nothing that would make the script decline. */
export function suitsQuickTake(last: QueueStatus, { take, prefetch }: ExchangeRequest): boolean {
  const { maxsize, maxDeliveries } = last.settings;
  const isPlain = !maxsize && maxDeliveries !== 1 && !last.shutDown && last.suspects + last.paused + last.delayed === 0;
  return isPlain && take + prefetch > 0 && last.ready >= take + prefetch;
}

/** Carries out the `done`, `take` and `prefetch` of a request in full, or does nothing and gives `undefined`. */
export async function quickTake(
  connection: PrimaryConnection,
  { state, items, leases, schedule, errors }: QueueKeys,
  last: QueueStatus,
  { handle, lease }: ExchangeHeader,
  { done = [], take, prefetch }: ExchangeRequest,
): Promise<ExchangeReply | undefined> {
  const { created, maxDeliveries } = last.settings;
  const args = [`${created}`, `${maxDeliveries}`, handle, `${lease}`, `${take + prefetch}`, ...done];
  const reply = await script.run(connection, [state, items, leases, schedule, errors], args);
  if (reply === null) return undefined;
  const [ready, stillLeased, ...parts] = reply as [number, number, ...Buffer[]];
  const taken: ExchangeReply['items'] = [];
  for (let i = 0; i < parts.length; i += 2) {
    taken.push({ delivery: { id: `${parts[i]}`, deliveries: 1, suspect: false }, bytes: parts[i + 1] as Buffer });
  }
  // The counts that it leaves as they were matter only to calls that rule this path out.
  const { signal, nextDue, ...rest } = last;
  return { status: { ...rest, ready, leased: stillLeased + taken.length, lost: false }, items: taken };
}
