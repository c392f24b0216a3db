/**
 * Every change to a Redis semaphore, in one atomic script on the server's clock.
 *
 *   state   hash  "used", "token", "until", and for each request id "weight limit token channel"
 *   leases  zset  request id -> when it expires; holders and waiters alike
 *   line    zset  request id -> order of arrival; waiters only
 *
 * Each run drops what has expired, applies the caller's operations, and serves the line. A freed
 * permit goes straight to the next waiter, who is told by a message or finds it on its next poll,
 * so no wake-up is lost. Every operation names a request id and may safely be repeated.
 *
 * ARGV: lease, limit, sender, channel, then pairs of operation and id. An operation is "drop",
 * "keep", a weight to wait for, or a negative weight to try for. A channel that starts with "!" is
 * known to have a listener while its process lives.
 * Reply: used, milliseconds until the next expiry, then pairs of id and token; token 0 means gone.
 */
import { Script } from '../connection.js';

export const SEMAPHORE_SCRIPT: Script = new Script(`
local state, leases, line = KEYS[1], KEYS[2], KEYS[3]
local lease, limit, sender, channel = tonumber(ARGV[1]), ARGV[2], ARGV[3], ARGV[4]
local time = redis.call('TIME')
local micros = time[1] * 1000000 + time[2]
local now = math.floor(micros / 1000)
local saved = redis.call('HMGET', state, 'used', 'token', 'until')
local used, token, alive = tonumber(saved[1]) or 0, tonumber(saved[2]) or 0, tonumber(saved[3]) or 0
local reply = {0, -1}

local function whole(n) return string.format('%.0f', n) end
local function tell(id, value) reply[#reply + 1] = id; reply[#reply + 1] = value end

-- Tied to the clock, so that it also rises after the keys have expired or were lost.
local function nextToken()
  token = math.max(token + 1, micros)
  return whole(token)
end

local function read(id)
  local entry = redis.call('HGET', state, id)
  if entry then return string.match(entry, '^(%d+) (%d+) (%d+) (.*)$') end
end

local function write(id, weight, most, held, target)
  redis.call('HSET', state, id, weight .. ' ' .. most .. ' ' .. held .. ' ' .. target)
end

local function drop(id)
  local weight, _, held = read(id)
  if weight and held ~= '0' then used = used - weight else redis.call('ZREM', line, id) end
  redis.call('HDEL', state, id)
  redis.call('ZREM', leases, id)
end

local function fits(weight, most)
  return used + weight <= tonumber(most) or (used == 0 and most ~= '0')
end

local function renew(id)
  redis.call('ZADD', leases, whole(now + lease), id)
  alive = math.max(alive, now + lease)
end

for _, id in ipairs(redis.call('ZRANGEBYSCORE', leases, '-inf', whole(now))) do drop(id) end

for i = 5, #ARGV, 2 do
  local operation, id = ARGV[i], ARGV[i + 1]
  if operation == 'drop' then drop(id) else
    local weight, _, held = read(id)
    local wanted = tonumber(operation)
    if weight then
      renew(id)
      if held == '0' then write(id, weight, limit, held, channel) else tell(id, held) end
    elseif wanted and fits(math.abs(wanted), limit) and redis.call('EXISTS', line) == 0 then
      held = nextToken()
      used = used + math.abs(wanted)
      write(id, whole(math.abs(wanted)), limit, held, channel)
      renew(id)
      tell(id, held)
    elseif wanted and wanted > 0 then
      write(id, operation, limit, '0', channel)
      redis.call('ZADD', line, nextToken(), id)
      renew(id)
    else tell(id, '0') end
  end
end

local head = redis.call('ZRANGE', line, 0, 0)[1]
while head do
  local weight, most, _, target = read(head)
  if weight and not fits(weight, most) then break end
  local held, isThere = nextToken(), weight ~= nil
  if isThere and string.sub(head, 1, #sender) == sender then tell(head, held)
  elseif isThere then
    -- pcall: where publishing is forbidden, the waiter finds its permit by polling.
    local heard = redis.pcall('PUBLISH', string.match(target, '^!?(.*)$'), head .. ' ' .. held)
    isThere = heard ~= 0 or string.sub(target, 1, 1) ~= '!'
  end
  if isThere then
    used = used + weight
    write(head, weight, most, held, target)
    redis.call('ZREM', line, head)
  else drop(head) end
  head = redis.call('ZRANGE', line, 0, 0)[1]
end

if alive > now then
  redis.call('HSET', state, 'used', whole(used), 'token', whole(token), 'until', whole(alive))
  redis.call('PEXPIREAT', state, whole(alive))
  redis.call('PEXPIREAT', leases, whole(alive))
else
  -- Every lease is over, but the keys may outlive this millisecond with an outdated count.
  redis.call('DEL', state, leases, line)
end
if head then
  redis.call('PEXPIREAT', line, whole(alive))
  reply[2] = (redis.call('ZRANGE', leases, 0, 0, 'WITHSCORES')[2] or now) - now
end
reply[1] = used
return reply
`);
