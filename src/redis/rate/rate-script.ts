/**
 * One request of a Redis rate limiter, in an atomic script on the server's clock.
 *
 *   log      zset  "weightBefore countBefore weight id" -> the latest time of that start, in microseconds
 *   line     hash  "span" and "paused", and for each waiting instance "arrived weight deadline"
 *   meters   hash  see meters-script.ts
 *   settled  zset  the id of a settlement -> its deadline
 *
 * The log's running totals make a window's sum a subtraction. A request is granted only if there
 * is also room for all who arrived before it. A refused one is told when to ask again, so there
 * is no wake-up to lose; one that does not come back is forgotten within three seconds. A refund only
 * shortens a wait, and its message tells waiters to ask early.
 *
 * A start follows its grant by the time that the reply takes. So it is logged `slack` ahead, and
 * the client uses the grant only within that time.
 *
 * Each write is one command that stands alone, so a script that stops half-way spoils nothing. A settlement
 * is noted before it is applied, and ignored after its deadline. So it can be lost, but never counts twice.
 *
 * ARGV: operation ("wait", "try", "leave" or "settle"), instance, request id, the id of an unused grant,
 * plain weight, "|" and the amounts in units if there are any, slack, pause, channel, settlements,
 * and then measure, limit, per and burst for each window. Durations are milliseconds.
 * Reply: the milliseconds to wait or 0 for a grant, the grant's time, and 1 if a refund could help the caller.
 */
import { Script } from '../script.js';
import { METERS } from './meters-script.js';

export const RATE_SCRIPT: Script = new Script(`
local log, line, settled = KEYS[1], KEYS[2], KEYS[4]
local operation, instance, id, unused, weight, units = unpack(ARGV, 1, 6)
local slack, pause, channel, settlements = ARGV[7] * 1000, ARGV[8] * 1000, ARGV[9], ARGV[10]
local time = call('TIME')
local now = time[1] * 1000000 + time[2]

local function whole(n) return string.format('%.0f', math.ceil(n)) end

local function keepUntil(key, micros)
  local ms = math.min(math.ceil((micros - now) / 1000) + 1, 2 ^ 52)
  if call('PTTL', key) < ms then call('PEXPIRE', key, whole(ms)) end
end
${METERS}
local function entry(rank)
  local found = call('ZRANGE', log, rank, rank, 'WITHSCORES')
  if not found[1] then return nil end
  local weights, count, own, owner = string.match(found[1], '^(%d+) (%d+) (%d+) ([^|]*)')
  return {
    member = found[1], at = tonumber(found[2]), id = owner,
    before = {weight = tonumber(weights), calls = tonumber(count)}, after = {weight = weights + own, calls = count + 1},
  }
end

local function fitsInLogAt(window, needed, last)
  local measure = window.measure
  local mustExpire = last and last.after[measure] + needed - window.size
  if not last or mustExpire <= entry(0).before[measure] then return now end
  local low, high = 0, call('ZCARD', log) - 1
  while low < high do
    local middle = math.floor((low + high) / 2)
    if entry(middle).after[measure] < mustExpire then low = middle + 1 else high = middle end
  end
  return entry(low).at + window.per
end

failIfFull(log)

local span, paused, arrived, place, others = 0, 0, now, nil, {}
local fields = call('HGETALL', line)
for i = 1, #fields, 2 do
  local field, value = fields[i], fields[i + 1]
  if field == 'span' then span = tonumber(value)
  elseif field == 'paused' then paused = tonumber(value)
  else
    local since, size, deadline = string.match(value, '^(%d+) (%d+) (%d+)$')
    local owner, target = string.match(field, '^([^ |]*) ?([^|]*)')
    if tonumber(deadline) < now or owner == instance and place then call('HDEL', line, field)
    elseif owner == instance then arrived, place = tonumber(since), field
    else
      local cost = costOf(size, string.match(field, '|(.*)'))
      others[#others + 1] = {owner = owner, channel = target, arrived = tonumber(since), cost = cost}
    end
  end
end

local windows, logSpan = {}, span
for i = 11, #ARGV, 4 do
  local measure, limit, per, burst = ARGV[i], tonumber(ARGV[i + 1]), ARGV[i + 2] * 1000, tonumber(ARGV[i + 3])
  windows[#windows + 1] = {
    name = (burst > 0 and 'bucket ' or 'window ') .. measure .. ' ' .. ARGV[i + 2],
    isBucket = burst > 0, measure = measure, limit = limit, per = per, size = burst > 0 and burst or limit,
  }
  if burst == 0 then span = math.max(span, per) end
end
if pause > 0 then paused = math.max(paused, now + pause) end
call('HSET', line, 'span', whole(span), 'paused', whole(paused))
keepUntil(line, math.max(now + 1000000, paused))

loadMeters()
attachMeters(windows, settlements ~= '', logSpan)
local seen = readLog()

local hasRefund = false
for name, at, deadline, change in string.gmatch(settlements, '(%S+) (%d+) (%d+) (%S+)') do
  if tonumber(deadline) >= now and call('ZADD', settled, 'NX', deadline, name) == 1 then
    keepUntil(settled, tonumber(deadline))
    for _, meter in pairs(meters) do amend(meter, tonumber(at), costOf(0, change)) end
    hasRefund = hasRefund or string.find(change, '=-', 1, true) ~= nil
  end
end
if settlements ~= '' then call('ZREMRANGEBYSCORE', settled, '-inf', whole(now - 1)) end

-- Only the newest start can be taken back, as the totals of later ones include it.
local last = entry(-1)
if last and (last.id == id or last.id == unused) then call('ZREM', log, last.member) end
call('ZREMRANGEBYSCORE', log, '-inf', whole(now - span))
last = entry(-1)

local isAsking, cost = operation == 'wait' or operation == 'try', costOf(weight, string.match(units, '|(.*)'))
local ready, isMetered = math.max(now, paused), false
for _, window in ipairs(isAsking and windows or {}) do
  local needed = amountIn(cost, window.measure)
  for _, other in ipairs(others) do
    if other.arrived < arrived then needed = needed + amountIn(other.cost, window.measure) end
  end
  -- More than fits at once: look again soon, when those ahead may have started.
  if needed > window.size then
    ready, needed = math.max(ready, now + math.min(window.per * window.size / window.limit / 10, 20000)), window.size
  end
  ready = math.max(ready, window.meter and fitsAt(window.meter, needed, window.size) or fitsInLogAt(window, needed, last))
  isMetered = isMetered or window.meter ~= nil
end

local at = math.max(now + slack, last and last.at + 1 or 0, seen + 1)
if isAsking and ready <= now then
  local before = last and last.after or {weight = 0, calls = 0}
  call('ZADD', log, whole(at), whole(before.weight) .. ' ' .. whole(before.calls) .. ' ' .. weight .. ' ' .. id .. units)
  for _, meter in pairs(meters) do record(meter, at, cost) end
end
saveMeters(at + span)

-- A waiter asks at least once a second, however long its wait.
local deadline = math.min(ready, now + 2000000) + 1000000
local newPlace = operation == 'wait' and ready > now and instance .. (isMetered and ' ' .. channel or '') .. units
if newPlace then call('HSET', line, newPlace, whole(arrived) .. ' ' .. weight .. ' ' .. whole(deadline)) end
if place and place ~= newPlace and operation ~= 'settle' then call('HDEL', line, place) end

local horizon = math.max(at + span, ready > now and deadline or 0)
keepUntil(log, horizon)
keepUntil(line, horizon)

-- pcall: where pub/sub is forbidden, a waiter finds the refund by polling.
for _, other in ipairs(hasRefund and others or {}) do
  if other.channel ~= '' then redis.pcall('PUBLISH', other.channel, other.owner .. ':') end
end
return {math.ceil((ready - now) / 1000), whole(at), isMetered and 1 or 0}
`);
