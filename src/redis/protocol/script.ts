/**
 * The server's side of a queue: one atomic exchange, which carries all that one handle has to say.
 * exchange.ts describes the request and the reply, and docs/redis-format.md the keys.
 *
 * Running a request twice is harmless. Its puts have a receipt, a second acknowledgement finds nothing, and what the
 * first run leased is missing from `audit`, and so goes back.
 */
export const SCRIPT = `
local state, items, leases, signal, dead, delayed, schedule, errors, receipt = unpack(KEYS)
local request = cjson.decode(ARGV[1])
local me, call = request.handle, redis.call
local FORMAT, GROUP, HOUR, DAY, CHUNK, FIRST_PAUSE = 2, 'consumers', 3600000, 86400000, 500, 1000
-- The consumers that own the items which came back: those that anyone may take, those that may have caused a crash,
-- and those that sit out a pause. Format 1 has only the first.
local RETURNED, SUSPECTS, PAUSED = 'returned', 'suspects', 'paused'

local function refuse(code, message, ...)
  return redis.error_reply('QUEUE_' .. code .. ' ' .. string.format(message, ...))
end

-- Redis does not roll a script back, so all that can be wrong is checked before the first write.
local exists, types = {}, {'hash', 'stream', 'zset', 'stream', 'stream', 'hash', 'zset', 'hash'}
-- Most queues have none of the last four keys, and one call says so.
for i = 1, call('EXISTS', dead, delayed, schedule, errors) > 0 and 8 or 4 do
  local found, wanted = call('TYPE', KEYS[i]).ok, types[i]
  exists[KEYS[i]] = found ~= 'none'
  if found ~= 'none' and found ~= wanted then
    return refuse('WRONG_TYPE', 'The key %s has the wrong type: it holds a %s where the queue needs a %s. ' ..
      'Delete it, or give the queue another name', KEYS[i], found, wanted)
  end
end

local stored, maxsize, maxDeliveries, retryDelay, maxRetryDelay, upgraded, created, deleted, shutdown, drains, before,
  changedMaxDeliveries = unpack(call('HMGET', state, 'format', 'maxsize', 'maxDeliveries', 'retryDelay', 'maxRetryDelay',
    'upgraded', 'created', 'deleted', 'shutdown', 'drains', 'conditions', 'changedMaxDeliveries'))
-- The first value stays in its field, because a handle of an earlier release would close if it saw that change.
maxDeliveries = changedMaxDeliveries or maxDeliveries
if stored ~= '1' and stored ~= '2' and (stored or (exists[state] and not deleted)) then
  return refuse('FORMAT', 'The queue at %s has format version %s, and this release knows only versions 1 and 2. ' ..
    'Upgrade asyncio-ts, or give the queue another name', state, stored or 'none')
end
-- A queue's format rises only when a handle asks for that, since it locks the earlier releases out.
local format = math.max(tonumber(stored) or request.format or FORMAT, request.format or 1)
if format == 1 and (request.retryDelay or 0) > 0 then
  return refuse('FORMAT', 'The queue at %s has format version 1, which has no retryDelay. ' ..
    'Once no earlier release uses it, connect with { format: 2 }', state)
end
if deleted and request.created and request.created <= tonumber(deleted) then
  return {cjson.encode({deleted = true})}
end
-- A handle that is open already follows a change of maxDeliveries.
for name, value in pairs({maxsize = maxsize, maxDeliveries = not request.created and maxDeliveries}) do
  if value and request[name] and request[name] ~= tonumber(value) then
    return refuse('SETTINGS', 'The queue at %s has a %s of %s, but %d was asked for. ' ..
      'Pass the same %s, leave it out, or give the queue another name%s', state, name, value, request[name], name,
      name == 'maxDeliveries' and '. To change it, call setMaxDeliveries' or '')
  end
end

local time = call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local status = {}

-- Over maxmemory, Redis refuses only a script's first write. Puts must fail then, but consumers must go on.
if #ARGV > 1 then
  local probe = redis.pcall('HSETNX', state, 'format', format)
  if type(probe) == 'table' and not string.find(probe.err, 'OOM') then return probe end
  status.outOfMemory = type(probe) == 'table'
end
if status.outOfMemory ~= false then call('HDEL', state, '') end

if not stored then
  maxsize, maxDeliveries = request.maxsize or 0, request.maxDeliveries or 5
  call('HSET', state, 'format', format, 'maxsize', maxsize, 'maxDeliveries', maxDeliveries)
  call('PERSIST', state)
  call('PERSIST', signal)
end
local news = stored and format > tonumber(stored)
if news or (request.upgraded and not stored) then
  upgraded = true
  call('HSET', state, 'format', format, 'upgraded', 1)
end
-- The pauses are those of the handle that connected last and gave any.
if format > 1 and not (stored and request.created) then
  for _, name in ipairs({'retryDelay', 'maxRetryDelay'}) do
    if request[name] then call('HSET', state, name, request[name]) end
  end
  retryDelay, maxRetryDelay = request.retryDelay or retryDelay, request.maxRetryDelay or maxRetryDelay
end

-- A new time tells every handle that knew the old one of a loss, and not just the first to ask.
local function beginAnew()
  created = math.max(now, (created or deleted or 0) + 1)
  call('HSET', state, 'created', created)
end
if not (stored and exists[items]) then
  beginAnew()
  redis.pcall('XGROUP', 'CREATE', items, GROUP, '0', 'MKSTREAM')
end
if request.newMaxDeliveries then
  maxDeliveries = request.newMaxDeliveries
  call('HSET', state, 'changedMaxDeliveries', maxDeliveries)
end
maxsize, maxDeliveries = tonumber(maxsize), tonumber(maxDeliveries)
retryDelay, maxRetryDelay = tonumber(retryDelay), tonumber(maxRetryDelay)

local function wakeWaiters()
  return call('XADD', signal, 'MAXLEN', 1, '*', 'changed', 1)
end

if request.delete then
  call('UNLINK', state, items, leases, dead, receipt, delayed, schedule, errors)
  call('HSET', state, 'deleted', created)
  wakeWaiters()
  call('PEXPIRE', state, DAY)
  call('PEXPIRE', signal, DAY)
  return {cjson.encode({deleted = true})}
end

local function remove(...)
  call('XACK', items, GROUP, ...)
  call('XDEL', items, ...)
  if exists[errors] then call('HDEL', errors, ...) end
end

local function bytesOf(entry)
  return entry[2][1] == 'item' and entry[2][2] or ''
end

local function bury(id, deliveries, reason)
  local entry = call('XRANGE', items, id, id)[1]
  if entry then
    local lastError = exists[errors] and call('HGET', errors, id)
    call('XADD', dead, '*', 'item', bytesOf(entry), 'deliveries', deliveries, 'reason', reason,
      unpack(lastError and {'error', lastError} or {}))
  end
  remove(id)
end

local function assign(id, owner, deliveries)
  call('XCLAIM', items, GROUP, owner, 0, id, 'RETRYCOUNT', deliveries, 'JUSTID')
end

local function firstScore(key)
  return tonumber(call('ZRANGE', key, 0, 0, 'WITHSCORES')[2] or '')
end

-- When it is due, the item of that id goes to the place: a consumer, or the end of the stream for 'items'.
local function plan(due, place, id)
  news = news or due < (firstScore(schedule) or math.huge)
  call('ZADD', schedule, due, place .. ' ' .. id)
  exists[schedule] = true
end

local function pause(id, deliveries, owner, first)
  local length = math.min(first * 2 ^ (deliveries - 1), maxRetryDelay or math.max(first, HOUR))
  if format > 1 then
    assign(id, PAUSED, deliveries)
    return plan(now + length, owner, id)
  end
  -- Format 1 has no schedule, so the item goes to a made-up handle whose lease ends with the pause. Rounding that time
  -- up keeps such handles few.
  local step = math.ceil(length / 4)
  local due = math.ceil((now + length) / step) * step
  local handle = string.format('pause:%.0f', due)
  assign(id, handle, deliveries)
  if call('ZADD', leases, due, handle) == 1 then news = true end
end

-- Ends a delivery that nobody acknowledged. Only a handler of consume gives the error that it threw.
local function fail(id, deliveries, owner, thrown)
  if thrown then
    call('HSET', errors, id, thrown)
    exists[errors] = true
  end
  local firstPause = (retryDelay or 0) > 0 and retryDelay or thrown and FIRST_PAUSE
  if maxDeliveries > 0 and deliveries >= maxDeliveries then
    local ending = thrown and ', and its handler failed.' or ' without taskDone.'
    bury(id, deliveries, 'It was delivered ' .. deliveries .. ' times' .. ending)
  elseif firstPause then
    pause(id, deliveries, owner, firstPause)
  else
    assign(id, owner, deliveries)
  end
end

-- One crash says little about the items that the process held, unless it leaves them a single delivery.
local function failByCrash(id, deliveries)
  local isSuspect = format > 1 and (deliveries >= 2 or deliveries == maxDeliveries - 1)
  fail(id, deliveries, isSuspect and SUSPECTS or RETURNED)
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

local function dismiss(handle, act)
  eachOwnedBy(handle, act)
  call('XGROUP', 'DELCONSUMER', items, GROUP, handle)
  call('ZREM', leases, handle)
end

-- Should the schedule have been lost, all that was on it is due.
if (retryDelay or exists[delayed] or exists[errors]) and not exists[schedule] then
  eachOwnedBy(PAUSED, function(id) plan(now, RETURNED, id) end)
  for _, id in ipairs(exists[delayed] and call('HKEYS', delayed) or {}) do plan(now, 'items', id) end
end

-- 1. Items that the handle is finished with.
if request.done then
  remove(unpack(request.done))
  -- An acknowledgement that comes after its lease has ended may find the item paused.
  for _, id in ipairs(exists[schedule] and request.done or {}) do
    call('ZREM', schedule, RETURNED .. ' ' .. id, SUSPECTS .. ' ' .. id)
  end
end
for _, back in ipairs(request.back or {}) do
  -- After a lapsed lease the item may be in another delivery, which is not this one's to end.
  local entry = call('XPENDING', items, GROUP, back.id, back.id, 1, me)[1]
  if entry and entry[4] == back.deliveries then
    if back.undecodable then bury(back.id, back.deliveries, back.undecodable)
    elseif back.unseen then assign(back.id, back.suspect and SUSPECTS or RETURNED, back.deliveries - 1)
    else fail(back.id, back.deliveries, RETURNED, back.error) end
  end
end
if request.audit then
  local known, held = {}, {}
  for _, id in ipairs(request.audit) do known[id] = true end
  eachOwnedBy(me, function(id, deliveries)
    if known[id] then held[#held + 1] = id .. ' ' .. deliveries else assign(id, RETURNED, math.max(deliveries - 1, 0)) end
  end)
  status.held = held[1] and held
end
for _, id in ipairs(request.revive or {}) do
  local letter = call('XRANGE', dead, id, id)[1]
  if letter and shutdown then
    status.notRevived = status.notRevived or {}
    table.insert(status.notRevived, id)
  elseif letter then
    call('XADD', items, '*', 'item', bytesOf(letter))
    call('XDEL', dead, id)
  end
end
for _, id in ipairs(request.retract or {}) do
  if call('HDEL', delayed, id) == 1 then call('ZREM', schedule, 'items ' .. id)
  elseif string.find(id, '-') and not call('XPENDING', items, GROUP, id, id, 1)[1] then call('XDEL', items, id) end
end

-- 2. Leases and the schedule. Waiters sleep until the first of either is due, so they must hear of an earlier one.
local function renew(handle)
  if call('ZADD', leases, now + request.lease, handle) == 1 then news = true end
end
if request.leave then
  dismiss(me, function(id, deliveries) fail(id, deliveries, RETURNED) end)
  call('DEL', receipt)
elseif request.renew then
  renew(me)
end
local alive, ends = {[RETURNED] = true, [SUSPECTS] = true, [PAUSED] = true}, call('ZRANGE', leases, '0', '-1', 'WITHSCORES')
for i = 1, #ends, 2 do
  if tonumber(ends[i + 1]) <= now then dismiss(ends[i], failByCrash) else alive[ends[i]] = true end
end

for _, member in ipairs(exists[schedule] and call('ZRANGEBYSCORE', schedule, '-inf', now, 'LIMIT', 0, CHUNK) or {}) do
  local place, id = string.match(member, '(%S+) (%S+)')
  if place == 'items' then
    local bytes = call('HGET', delayed, id)
    if bytes then call('XADD', items, '*', 'item', bytes) else beginAnew() end
    call('HDEL', delayed, id)
  else
    local entry = call('XPENDING', items, GROUP, id, id, 1, PAUSED)[1]
    if entry then assign(id, place, entry[4]) end
  end
  call('ZREM', schedule, member)
end

local pending, owned = call('XPENDING', items, GROUP), {}
for _, consumer in ipairs(pending[4] or {}) do owned[consumer[1]] = tonumber(consumer[2]) end
-- Should a holder's lease have been lost, it gets a new one, to renew or to let lapse.
for handle in pairs(owned) do
  if not alive[handle] then renew(handle) end
end
local returned, suspects, paused = owned[RETURNED] or 0, owned[SUSPECTS] or 0, owned[PAUSED] or 0
local leased = pending[1] - returned - suspects - paused
local length = call('XLEN', items)
local ready = math.max(length - leased - paused, 0)
local later = exists[delayed] and call('HLEN', delayed) or 0
-- Should the delayed items have been lost, the schedule is all that still tells of them.
if exists[schedule] and not exists[delayed] and call('ZCARD', schedule) > paused then
  local lost = false
  for _, member in ipairs(call('ZRANGE', schedule, 0, -1)) do
    local place, id = string.match(member, '(%S+) (%S+)')
    lost = lost or place == 'items'
    if place == 'items' or not call('XPENDING', items, GROUP, id, id, 1, PAUSED)[1] then call('ZREM', schedule, member) end
  end
  if lost then beginAnew() end
end

-- 3. Puts, as many as fit. An empty one was withdrawn, and only keeps its place.
if #ARGV > 1 then
  local last = call('GET', receipt)
  if last and tonumber(string.match(last, '"round":(%d+)')) >= request.round then
    status.added = cjson.decode(last).added
  else
    local added = {}
    for i = 2, #ARGV do
      if shutdown or status.outOfMemory or (maxsize > 0 and ready + later >= maxsize) then break end
      local delay = request.delays and request.delays[i - 1] or 0
      if ARGV[i] == '' then
        added[i - 1] = false
      elseif delay == 0 then
        added[i - 1], ready = call('XADD', items, '*', 'item', ARGV[i]), ready + 1
      else
        -- Items that are due together leave the schedule in the order of these ids.
        local id = string.format('%d.%016d', created, call('HINCRBY', state, 'delays', 1))
        call('HSET', delayed, id, ARGV[i])
        plan(now + delay, 'items', id)
        added[i - 1], later = id, later + 1
      end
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
if shutdown == 'immediate' and ready + later + paused > 0 then
  for _, owner in ipairs({RETURNED, SUSPECTS, PAUSED}) do eachOwnedBy(owner, function(id) remove(id) end) end
  call('UNLINK', delayed, schedule)
  if leased == 0 then call('XTRIM', items, 'MAXLEN', 0) end
  repeat
    local read = call('XREADGROUP', 'GROUP', GROUP, RETURNED, 'COUNT', CHUNK, 'NOACK', 'STREAMS', items, '>')
    for _, entry in ipairs(read and read[1][2] or {}) do call('XDEL', items, entry[1]) end
  until not read
  ready, suspects, paused, later = 0, 0, 0, 0
end

-- 5. Gets. Items that came back are the oldest, so they go first. A handle has one suspect at a time, so that its next
-- crash shows which is to blame.
local reply, taken = {''}, 0
local function deliver(entry, deliveries, owner)
  taken = taken + 1
  reply[2 * taken], reply[2 * taken + 1] = entry[1] .. ' ' .. deliveries .. ' ' .. owner, bytesOf(entry)
end
local function redeliver(owner, count)
  for _, old in ipairs(call('XPENDING', items, GROUP, '-', '+', count, owner)) do
    local entry = call('XCLAIM', items, GROUP, me, 0, old[1])[1]
    if entry then deliver(entry, old[4] + 1, owner) end
  end
end
if request.take > 0 and request.takesSuspect and suspects > 0 then
  redeliver(SUSPECTS, 1)
  suspects = suspects - 1
end
-- An item that is fetched ahead may come back unseen, or cost a delivery if the process dies just then. So it is never
-- one whose delivery is the last, nor one that the other consumers would leave behind after a shutdown.
local prefetch = returned == 0 and maxDeliveries ~= 1 and not shutdown and request.prefetch or 0
local wanted = math.min(request.take + prefetch, ready - suspects)
if wanted > taken and returned > 0 then redeliver(RETURNED, wanted - taken) end
if wanted > taken then
  local read = call('XREADGROUP', 'GROUP', GROUP, me, 'COUNT', wanted - taken, 'STREAMS', items, '>')
  for _, entry in ipairs(read and read[1][2] or {}) do deliver(entry, 1, '') end
end
if taken > 0 and not request.renew then renew(me) end
ready = taken < wanted and suspects or ready - taken

-- 6. Wake the waiters of other handles, if something that they may wait for has come true.
local unfinished = ((#ARGV > 1 or shutdown) and call('XLEN', items) or length) + later
-- An earlier release does not remove the error of an item that it acknowledges.
if unfinished == 0 and exists[errors] then call('UNLINK', errors) end
local conditions = (ready > suspects and 'i' or '') .. (suspects > 0 and 'u' or '') ..
  ((maxsize == 0 or ready + later < maxsize) and 'r' or '') .. (unfinished == 0 and 'd' or '') ..
  (shutdown and (suspects + paused + later > 0 and 'p' or 's') or '')
if conditions ~= before then
  local risen = string.gsub(conditions, '[-' .. (before or '') .. ']', '')
  if string.find(risen, 'd') then drains = call('HINCRBY', state, 'drains', 1) end
  call('HSET', state, 'conditions', conditions)
  news = news or risen ~= ''
end
if news then status.signal = wakeWaiters() end
if request.waiting and not (request.waiting == 'for items' and taken >= request.take and taken > 0) then
  local last = call('XREVRANGE', signal, '+', '-', 'COUNT', 1)[1]
  local due = math.min(firstScore(leases) or math.huge, exists[schedule] and firstScore(schedule) or math.huge)
  status.signal, status.nextDue = last and last[1] or '0-0', due < math.huge and math.max(due - now, 0) or nil
end

if request.stats then
  local oldest = call('XRANGE', items, '-', '+', 'COUNT', 1)[1]
  status.dead, status.oldestAge = call('XLEN', dead), oldest and math.max(now - string.match(oldest[1], '%d+'), 0) or 0
end

created = tonumber(created)
if created ~= request.created or format ~= request.format or retryDelay ~= request.retryDelay or
  maxRetryDelay ~= request.maxRetryDelay or maxDeliveries ~= request.maxDeliveries then
  status.settings = {format = format, upgraded = upgraded and true or nil, created = created, maxsize = maxsize,
    maxDeliveries = maxDeliveries, retryDelay = retryDelay, maxRetryDelay = maxRetryDelay}
  status.lost = request.created ~= nil and request.created ~= created
end
status.suspects, status.paused, status.delayed = suspects, paused, later
status.ready, status.unfinished, status.drains = ready, unfinished, tonumber(drains or 0)
status.shutDown, status.leased = shutdown ~= false, (owned[me] or 0) + taken
reply[1] = cjson.encode(status)
return reply
`;
