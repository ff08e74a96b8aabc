/**
 * The server's side of a queue: one atomic exchange, which carries all that one handle has to say.
 * exchange.ts describes the request and the reply, and docs/redis.md the keys.
 *
 * Running a request twice is harmless. Its puts have a receipt, a second acknowledgement finds nothing, and what the
 * first run leased is missing from `audit`, and so goes back.
 */
export const SCRIPT = `
local state, items, leases, signal, dead, receipt = unpack(KEYS)
local request = cjson.decode(ARGV[1])
local me, call = request.handle, redis.call
local FORMAT, GROUP, DAY, CHUNK = '1', 'consumers', 86400000, 500
-- The consumer that owns the items which came back, until someone takes them again.
local RETURNED = 'returned'

local function refuse(code, message, ...)
  return redis.error_reply('QUEUE_' .. code .. ' ' .. string.format(message, ...))
end

-- Redis does not roll a script back, so all that can be wrong is checked before the first write.
local exists = {}
for i, wanted in ipairs({'hash', 'stream', 'zset', 'stream', 'stream', 'string'}) do
  local found = call('TYPE', KEYS[i]).ok
  exists[KEYS[i]] = found ~= 'none'
  if found ~= 'none' and found ~= wanted then
    return refuse('WRONG_TYPE', 'The key %s has the wrong type: it holds a %s where the queue needs a %s. ' ..
      'Delete it, or give the queue another name', KEYS[i], found, wanted)
  end
end

local format, maxsize, maxDeliveries, created, deleted, shutdown, drains, before = unpack(call('HMGET', state,
  'format', 'maxsize', 'maxDeliveries', 'created', 'deleted', 'shutdown', 'drains', 'conditions'))
if format ~= FORMAT and (format or (exists[state] and not deleted)) then
  return refuse('FORMAT', 'The queue at %s has format version %s, and this release knows only version %s. ' ..
    'Upgrade asyncio-ts, or give the queue another name', state, format or 'none', FORMAT)
end
if deleted and request.created and request.created <= tonumber(deleted) then
  return {cjson.encode({deleted = true})}
end
for name, stored in pairs({maxsize = maxsize, maxDeliveries = maxDeliveries}) do
  if stored and request[name] and request[name] ~= tonumber(stored) then
    return refuse('SETTINGS', 'The queue at %s has a %s of %s, but %d was asked for. ' ..
      'Pass the same %s, leave it out, or give the queue another name', state, name, stored, request[name], name)
  end
end

local time = call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local status = {}

-- Over maxmemory, Redis refuses only a script's first write. Puts must fail then, but consumers must go on.
if #ARGV > 1 then
  local probe = redis.pcall('HSETNX', state, 'format', FORMAT)
  if type(probe) == 'table' and not string.find(probe.err, 'OOM') then return probe end
  status.outOfMemory = type(probe) == 'table'
end
call('HDEL', state, '')

if not format then
  maxsize, maxDeliveries = request.maxsize or 0, request.maxDeliveries or 5
  call('HSET', state, 'format', FORMAT, 'maxsize', maxsize, 'maxDeliveries', maxDeliveries)
  call('PERSIST', state)
  call('PERSIST', signal)
end
if not (format and exists[items]) then
  -- A new time tells every handle that knew the old one of the loss, and not just the first to ask.
  created = math.max(now, (created or deleted or 0) + 1)
  call('HSET', state, 'created', created)
  redis.pcall('XGROUP', 'CREATE', items, GROUP, '0', 'MKSTREAM')
end
status.lost = request.created ~= nil and request.created ~= tonumber(created)
maxsize, maxDeliveries = tonumber(maxsize), tonumber(maxDeliveries)

local function wakeWaiters()
  return call('XADD', signal, 'MAXLEN', 1, '*', 'changed', 1)
end

if request.delete then
  call('UNLINK', state, items, leases, dead, receipt)
  call('HSET', state, 'deleted', created)
  wakeWaiters()
  call('PEXPIRE', state, DAY)
  call('PEXPIRE', signal, DAY)
  return {cjson.encode({deleted = true})}
end

local function remove(...)
  call('XACK', items, GROUP, ...)
  call('XDEL', items, ...)
end

local function bytesOf(entry)
  return entry[2][1] == 'item' and entry[2][2] or ''
end

local function bury(id, deliveries, reason)
  local entry = call('XRANGE', items, id, id)[1]
  if entry then call('XADD', dead, '*', 'item', bytesOf(entry), 'deliveries', deliveries, 'reason', reason) end
  remove(id)
end

local function giveBack(id, deliveries)
  if maxDeliveries > 0 and deliveries >= maxDeliveries then
    bury(id, deliveries, 'It was delivered ' .. deliveries .. ' times without taskDone.')
  else
    call('XCLAIM', items, GROUP, RETURNED, 0, id, 'RETRYCOUNT', deliveries, 'JUSTID')
  end
end

local function eachOwnedBy(consumer, act)
  local from = '-'
  repeat
    local owned = call('XPENDING', items, GROUP, from, '+', CHUNK, consumer)
    for _, entry in ipairs(owned) do
      act(entry[1], entry[4])
      from = '(' .. entry[1]
    end
  until #owned < CHUNK
end

local function dismiss(handle)
  eachOwnedBy(handle, giveBack)
  call('XGROUP', 'DELCONSUMER', items, GROUP, handle)
  call('ZREM', leases, handle)
end

-- 1. Items that the handle is finished with.
if request.done then remove(unpack(request.done)) end
for _, back in ipairs(request.back or {}) do
  -- After a lapsed lease the item may be in another delivery, which is not this one's to end.
  local entry = call('XPENDING', items, GROUP, back.id, back.id, 1, me)[1]
  if entry and entry[4] == back.deliveries then
    if back.undecodable then bury(back.id, back.deliveries, back.undecodable)
    else giveBack(back.id, back.deliveries - (back.unseen and 1 or 0)) end
  end
end
if request.audit then
  local known = {}
  for _, id in ipairs(request.audit) do known[id] = true end
  eachOwnedBy(me, function(id, deliveries)
    if not known[id] then giveBack(id, math.max(deliveries - 1, 0)) end
  end)
end
for _, id in ipairs(request.retract or {}) do
  if not call('XPENDING', items, GROUP, id, id, 1)[1] then call('XDEL', items, id) end
end

-- 2. Leases. Waiters sleep until the first one ends, so they must hear of a new one.
local news = false
local function renew()
  if call('ZADD', leases, now + request.lease, me) == 1 then news = true end
end
if request.leave then
  dismiss(me)
  call('DEL', receipt)
elseif request.renew then
  renew()
end
for _, handle in ipairs(call('ZRANGEBYSCORE', leases, '-inf', now)) do dismiss(handle) end

local pending = call('XPENDING', items, GROUP)
local owned = {}
for _, consumer in ipairs(pending[4] or {}) do owned[consumer[1]] = tonumber(consumer[2]) end
local returned = owned[RETURNED] or 0
local leased = pending[1] - returned
local ready = math.max(call('XLEN', items) - leased, 0)

-- 3. Puts, as many as fit. An empty one was withdrawn, and only keeps its place.
if #ARGV > 1 then
  local last = exists[receipt] and cjson.decode(call('GET', receipt))
  if last and last.round >= request.round then
    status.added = last.added
  else
    local added = {}
    for i = 2, #ARGV do
      if shutdown or status.outOfMemory or (maxsize > 0 and ready >= maxsize) then break end
      added[i - 1] = ARGV[i] ~= '' and call('XADD', items, '*', 'item', ARGV[i])
      if added[i - 1] then ready = ready + 1 end
    end
    status.added = added[1] ~= nil and added or nil
    call('SET', receipt, cjson.encode({round = request.round, added = status.added}), 'PX', DAY)
  end
end

-- 4. Shutdown. After an immediate one, items that come back are dropped too.
if request.shutdown and shutdown ~= 'immediate' then
  shutdown = request.shutdown
  call('HSET', state, 'shutdown', shutdown)
end
if shutdown == 'immediate' and ready > 0 then
  eachOwnedBy(RETURNED, function(id) remove(id) end)
  if leased == 0 then call('XTRIM', items, 'MAXLEN', 0) end
  repeat
    local read = call('XREADGROUP', 'GROUP', GROUP, RETURNED, 'COUNT', CHUNK, 'NOACK', 'STREAMS', items, '>')
    for _, entry in ipairs(read and read[1][2] or {}) do call('XDEL', items, entry[1]) end
  until not read
  ready = 0
end

-- 5. Gets. Items that came back are the oldest, so they go first.
local reply, taken = {''}, 0
local function deliver(entry, deliveries)
  taken = taken + 1
  reply[2 * taken], reply[2 * taken + 1] = entry[1] .. ' ' .. deliveries, bytesOf(entry)
end
local wanted = math.min(request.take, ready)
if wanted > 0 and returned > 0 then
  for _, old in ipairs(call('XPENDING', items, GROUP, '-', '+', wanted, RETURNED)) do
    local entry = call('XCLAIM', items, GROUP, me, 0, old[1])[1]
    if entry then deliver(entry, old[4] + 1) end
  end
end
if wanted > taken then
  local read = call('XREADGROUP', 'GROUP', GROUP, me, 'COUNT', wanted - taken, 'STREAMS', items, '>')
  for _, entry in ipairs(read and read[1][2] or {}) do deliver(entry, 1) end
end
if taken > 0 and not request.renew then renew() end
ready = taken < wanted and 0 or ready - taken

-- 6. Wake the waiters of other handles, if something that they may wait for has come true.
local unfinished = call('XLEN', items)
local conditions = (ready > 0 and 'i' or '') .. ((maxsize == 0 or ready < maxsize) and 'r' or '') ..
  (unfinished == 0 and 'd' or '') .. (shutdown and 's' or '')
if conditions ~= before then
  local risen = string.gsub(conditions, '[-' .. (before or '') .. ']', '')
  if string.find(risen, 'd') then drains = call('HINCRBY', state, 'drains', 1) end
  call('HSET', state, 'conditions', conditions)
  news = news or risen ~= ''
end
if news then status.signal = wakeWaiters() end
if request.waiting then
  local last, first = call('XREVRANGE', signal, '+', '-', 'COUNT', 1)[1], call('ZRANGE', leases, 0, 0, 'WITHSCORES')[2]
  status.signal, status.nextLapse = last and last[1] or '0-0', first and first - now or nil
end

status.maxsize, status.maxDeliveries, status.created = maxsize, maxDeliveries, tonumber(created)
status.ready, status.unfinished, status.drains = ready, unfinished, tonumber(drains or 0)
status.shutDown, status.leased = shutdown ~= false, (owned[me] or 0) + taken
reply[1] = cjson.encode(status)
return reply
`;
