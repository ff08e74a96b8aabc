/**
 * The server's side of a lock, a semaphore and a rate limiter: one atomic exchange, which carries all that one handle
 * has to say. docs/redis-format.md lists the keys.
 *
 * Each call of `hold` has a ticket. For each key, `leases` has every ticket with the time at which it ends, and `line`
 * has those that must still wait. So the tickets that have their turn are those in `leases` and not in `line`.
 * A rate limiter is a semaphore whose tickets are never given up, and end `perMs` after their turn began.
 *
 * Running a request twice is harmless. Times are in microseconds, except in the request and the reply.
 *
 * KEYS are the token, and then `leases` and `line` of each key. ARGV is the handle, its lease, the limit, `perMs` or 0,
 * the stem of the keys that wake handles, and the JSON of a `LineRequest` for each key. The reply has a `LineReply` for each.
 */
export const SCRIPT = `
local call = redis.call
local me, lease, limit, window, wakeStem = ARGV[1], ARGV[2] * 1000, tonumber(ARGV[3]), ARGV[4] * 1000, ARGV[5]
local time = call('TIME')
local now = time[1] * 1000000 + time[2]
local leaseEnd, turnEnd = now + lease, now + (window > 0 and window or lease)

-- Redis takes several times longer to turn a number into text.
local function text(number)
  return string.format('%d', number)
end

-- Tokens and places in a line come from one counter. It keeps up with the clock, so it grows even if Redis loses it.
local counter
local function nextNumber()
  counter = math.max((counter or tonumber(call('GET', KEYS[1])) or 0) + 1, now)
  return counter
end

local function entryAt(key, index)
  local entry = call('ZRANGE', key, index, index, 'WITHSCORES')
  return entry[1], tonumber(entry[2] or '')
end

local function handleOf(ticket)
  return string.match(ticket, '^[^:]*')
end

-- Tells the ticket's handle to ask about it.
local function wake(ticket)
  local key = wakeStem .. handleOf(ticket)
  call('ZADD', key, 0, ticket)
  call('PEXPIRE', key, ARGV[2])
end

local function serve(leases, line, request)
  local granted, lost, asking = {}, {}, {}
  local function grant(ticket)
    call('ZADD', leases, text(turnEnd), ticket)
    granted[#granted + 1] = {ticket, nextNumber()}
  end

  -- 1. Tickets that are given up or have ended.
  local waiting = call('ZCARD', line)
  if waiting == 0 and #request.ask + #request.renew == 0 then
    for _, ticket in ipairs(request.leave) do call('ZREM', leases, ticket) end
    return {granted, lost, -1}
  end
  local firstBefore = waiting > 0 and window > 0 and entryAt(line, '0')
  if waiting > 0 then
    for _, ticket in ipairs(call('ZRANGEBYSCORE', leases, '-inf', now)) do waiting = waiting - call('ZREM', line, ticket) end
  end
  -- Over maxmemory Redis refuses only a script's first write, and never a removal. So locks go on working then.
  call('ZREMRANGEBYSCORE', leases, '-inf', text(now))
  for _, ticket in ipairs(request.leave) do
    call('ZREM', leases, ticket)
    if waiting > 0 then waiting = waiting - call('ZREM', line, ticket) end
  end
  local all = call('ZCARD', leases)
  -- Should the leases have been lost, the waiters join again when they next ask.
  if all < waiting then
    call('DEL', line)
    waiting = 0
  end
  local free = limit - (all - waiting)

  -- 2. The first in line get the free places. Another handle's ticket keeps its place until that handle asks.
  for _, ticket in ipairs(request.ask) do asking[ticket] = true end
  while free > 0 and waiting > 0 do
    local ticket = call('ZPOPMIN', line)[1]
    free, waiting = free - 1, waiting - 1
    if handleOf(ticket) ~= me then wake(ticket) elseif not asking[ticket] then grant(ticket) end
  end

  -- 3. The handle's own tickets. A waiter that Redis does not know, or no longer knows, joins at the back.
  for _, ticket in ipairs(request.renew) do
    if call('ZSCORE', leases, ticket) then call('ZADD', leases, text(leaseEnd), ticket) else lost[#lost + 1] = ticket end
  end
  for _, ticket in ipairs(request.ask) do
    if all > 0 and call('ZSCORE', leases, ticket) then
      if waiting > 0 and call('ZSCORE', line, ticket) then call('ZADD', leases, text(leaseEnd), ticket) else grant(ticket) end
    elseif free > 0 then
      free = free - 1
      grant(ticket)
    else
      waiting = waiting + 1
      call('ZADD', leases, text(leaseEnd), ticket)
      call('ZADD', line, text(nextNumber()), ticket)
    end
  end

  -- 4. The keys go by themselves with the last ticket, even if every process has died.
  local lastEnd = all + waiting == 0 and turnEnd or select(2, entryAt(leases, '-1')) or now
  local expiry = text(math.ceil(lastEnd / 1000))
  call('PEXPIREAT', leases, expiry)
  if waiting == 0 then return {granted, lost, -1} end
  call('PEXPIREAT', line, expiry)

  -- 5. Nobody announces that a ticket has ended, so waiters ask again when the first one is due to.
  local due = select(2, entryAt(leases, '0')) or now
  if window > 0 then
    -- In a limiter that happens all the time, so only the handle of the first waiter does it. The others watch that
    -- waiter's lease. A place that is kept for another handle may become free a window from now.
    local first = entryAt(line, '0')
    if handleOf(first) == me then
      due = math.min(due, now + window)
    else
      due = tonumber(call('ZSCORE', leases, first) or leaseEnd)
      if first ~= firstBefore then wake(first) end
    end
  end
  return {granted, lost, math.ceil((due - now) / 1000)}
end

local reply = {}
for i = 1, #ARGV - 5 do reply[i] = serve(KEYS[2 * i], KEYS[2 * i + 1], cjson.decode(ARGV[5 + i])) end
if counter then call('SET', KEYS[1], text(counter)) end
return reply
`;
