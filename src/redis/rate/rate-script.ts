/**
 * One request of a Redis rate limiter, in an atomic script on the server's clock.
 *
 *   log   zset  "weightBefore countBefore weight id" -> the latest time of that start, in microseconds
 *   line  hash  "span" and "paused", and for each waiting instance "arrived weight deadline"
 *
 * The log's running totals make a window's sum a subtraction. A request is granted only if there
 * is also room for all who arrived before it. A refused one is told exactly when to ask again, so
 * there is no wake-up to lose; one that does not come back is forgotten a second later.
 *
 * A start follows its grant by the time that the reply takes. So it is logged `slack` ahead, and
 * the client uses the grant only within that time.
 *
 * Each write is one command that stands alone, so a script that stops half-way spoils nothing.
 *
 * ARGV: operation ("wait", "try" or "leave"), instance, request id, the id of an unused grant,
 * weight, slack, pause, then limit, per and weighted for each window. Times are milliseconds.
 * Reply: 0 for a grant, or the milliseconds to wait.
 */
import { Script } from '../script.js';

export const RATE_SCRIPT: Script = new Script(`
local log, line = KEYS[1], KEYS[2]
local operation, instance, id, unused = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local weight, slack, pause = tonumber(ARGV[5]), ARGV[6] * 1000, ARGV[7] * 1000
local time = call('TIME')
local now = time[1] * 1000000 + time[2]

local function whole(n) return string.format('%.0f', math.ceil(n)) end

local function keepUntil(key, micros)
  local ms = math.ceil((micros - now) / 1000) + 1
  if call('PTTL', key) < ms then call('PEXPIRE', key, whole(ms)) end
end

local function entry(rank)
  local found = call('ZRANGE', log, rank, rank, 'WITHSCORES')
  if not found[1] then return nil end
  local weights, count, own, owner = string.match(found[1], '^(%d+) (%d+) (%d+) (.*)$')
  return {
    member = found[1], at = tonumber(found[2]), id = owner,
    before = {tonumber(weights), tonumber(count)}, after = {weights + own, count + 1},
  }
end

local span, paused, arrived, others = 0, 0, now, {}
local fields = call('HGETALL', line)
for i = 1, #fields, 2 do
  local field, value = fields[i], fields[i + 1]
  if field == 'span' then span = tonumber(value)
  elseif field == 'paused' then paused = tonumber(value)
  else
    local since, size, deadline = string.match(value, '^(%d+) (%d+) (%d+)$')
    if tonumber(deadline) < now then call('HDEL', line, field)
    elseif field == instance then arrived = tonumber(since)
    else others[#others + 1] = {tonumber(since), tonumber(size)} end
  end
end
for i = 8, #ARGV, 3 do span = math.max(span, ARGV[i + 1] * 1000) end
if pause > 0 then paused = math.max(paused, now + pause) end
call('HSET', line, 'span', whole(span), 'paused', whole(paused))

-- Only the newest start can be taken back, as the totals of later ones include it.
local last = entry(-1)
if last and (last.id == id or last.id == unused) then call('ZREM', log, last.member) end
call('ZREMRANGEBYSCORE', log, '-inf', whole(now - span))
last = entry(-1)

local ahead = {0, 0}
for _, other in ipairs(others) do
  if other[1] < arrived then ahead = {ahead[1] + other[2], ahead[2] + 1} end
end

local ready = math.max(now, paused)
for i = 8, #ARGV, 3 do
  local limit, per, measure = tonumber(ARGV[i]), ARGV[i + 1] * 1000, ARGV[i + 2] == '1' and 1 or 2
  local needed = ahead[measure] + (measure == 1 and weight or 1)
  -- More than one window's worth: look again once those ahead can have started.
  if needed > limit then ready = math.max(ready, now + math.min(per / 10, 20000)) end
  local mustExpire = last and last.after[measure] + math.min(needed, limit) - limit
  if last and mustExpire > entry(0).before[measure] then
    local low, high = 0, call('ZCARD', log) - 1
    while low < high do
      local middle = math.floor((low + high) / 2)
      if entry(middle).after[measure] < mustExpire then low = middle + 1 else high = middle end
    end
    ready = math.max(ready, entry(low).at + per)
  end
end

local horizon = math.max(ready + 1000000, now + slack + span)
if operation ~= 'leave' and ready <= now then
  local before = last and last.after or {0, 0}
  local at = math.max(now + slack, last and last.at + 1 or 0)
  call('ZADD', log, whole(at), whole(before[1]) .. ' ' .. whole(before[2]) .. ' ' .. ARGV[5] .. ' ' .. id)
  horizon = at + span
end
if operation == 'wait' and ready > now then
  call('HSET', line, instance, whole(arrived) .. ' ' .. ARGV[5] .. ' ' .. whole(ready + 1000000))
else call('HDEL', line, instance) end
keepUntil(log, horizon)
keepUntil(line, math.max(horizon, paused))
return {math.ceil((ready - now) / 1000)}
`);
