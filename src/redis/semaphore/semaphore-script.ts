/**
 * Every change to a Redis semaphore, in one script on the server's clock.
 *
 *   state   hash  "used", "token", "until", and for each request id "weight limit token channel"
 *   leases  zset  request id -> when it expires; holders and waiters alike
 *   line    zset  request id -> order of arrival; waiters only
 *
 * Each run repairs the keys, drops what has expired, applies the caller's operations, and serves the
 * line. A freed permit goes straight to the next waiter, who is told by a message or finds it on its
 * next poll, so no wake-up is lost. Every operation names a request id and may safely be repeated.
 *
 * Redis does not undo a script that stops at an error, as one does while its slot migrates. So a
 * request counts only if it has both an entry and a lease, and "used" is counted anew from those. It
 * is still stored, for older clients, and rises in the same command as a grant. A large semaphore
 * is counted once a second, or when it differs from what the last whole run noted in "checked".
 *
 * A grant is published only once it is written, as "id token final", and is never taken back.
 *
 * ARGV: lease, limit, sender, channel, then pairs of operation and id. An operation is "drop",
 * "keep", a weight to wait for, or a negative weight to try for. A channel that starts with "!" is
 * known to have a listener while its process lives.
 * Reply: used, milliseconds until the next expiry, then pairs of id and token; token 0 means gone.
 */
import { Script } from '../script.js';

export const SEMAPHORE_SCRIPT: Script = new Script(`
local state, leases, line = KEYS[1], KEYS[2], KEYS[3]
local lease, limit, sender, channel = tonumber(ARGV[1]), ARGV[2], ARGV[3], ARGV[4]
local time = call('TIME')
local micros = time[1] * 1000000 + time[2]
local now = math.floor(micros / 1000)
local saved = call('HMGET', state, 'used', 'token', 'until', 'checked')
local used, token, alive = tonumber(saved[1]) or 0, tonumber(saved[2]) or 0, tonumber(saved[3]) or 0
local reply = {0, -1}
local LARGE = 128

local function whole(n) return string.format('%.0f', n) end
local function tell(id, value) reply[#reply + 1] = id; reply[#reply + 1] = value end
local function parse(entry) return string.match(entry, '^(%d+) (%d+) (%d+) (.*)$') end

-- Tied to the clock, so that it also rises after the keys have expired or were lost.
local function nextToken()
  token = math.max(token + 1, micros)
  return whole(token)
end

local function read(id)
  local entry = call('HGET', state, id)
  if entry then return parse(entry) end
end

local function write(id, weight, most, held, target)
  local entry = weight .. ' ' .. most .. ' ' .. held .. ' ' .. target
  call('HSET', state, id, entry, 'used', whole(used), 'token', whole(token), 'until', whole(alive))
end

local function drop(id)
  local weight, _, held = read(id)
  call('HDEL', state, id)
  if weight and held ~= '0' then used = used - weight else call('ZREM', line, id) end
  call('ZREM', leases, id)
end

local function fits(weight, most)
  return used + weight <= tonumber(most) or (used == 0 and most ~= '0')
end

local function renew(id)
  call('ZADD', leases, whole(now + lease), id)
  alive = math.max(alive, now + lease)
end

local function membersOf(key)
  local members = {}
  for _, id in ipairs(call('ZRANGE', key, 0, -1)) do members[id] = true end
  return members
end

local function repair()
  local fields, leased, inLine = call('HGETALL', state), membersOf(leases), membersOf(line)
  alive = math.max(alive, tonumber(call('ZRANGE', leases, -1, -1, 'WITHSCORES')[2]) or 0)
  used = 0
  for i = 1, #fields, 2 do
    local id, weight, _, held = fields[i], parse(fields[i + 1])
    if weight and (not leased[id] or (held == '0' and not inLine[id])) then call('HDEL', state, id)
    elseif weight and held ~= '0' then
      used, token = used + weight, math.max(token, tonumber(held))
      if inLine[id] then call('ZREM', line, id) end
    end
  end
end

local function summary()
  local sizes = {call('HLEN', state), call('ZCARD', leases), call('ZCARD', line), math.floor(now / 1000)}
  return whole(used) .. '/' .. whole(token) .. '/' .. table.concat(sizes, '/')
end

failIfFull(leases)
if saved[4] then call('HDEL', state, 'checked') end
if not saved[4] or saved[4] ~= summary() then repair() end

for _, id in ipairs(call('ZRANGEBYSCORE', leases, '-inf', whole(now))) do drop(id) end

for i = 5, #ARGV, 2 do
  local operation, id = ARGV[i], ARGV[i + 1]
  if operation == 'drop' then drop(id) else
    local weight, _, held = read(id)
    local wanted = tonumber(operation)
    if weight then
      renew(id)
      if held == '0' then write(id, weight, limit, held, channel) else tell(id, held) end
    elseif wanted and fits(math.abs(wanted), limit) and call('EXISTS', line) == 0 then
      held = nextToken()
      used = used + math.abs(wanted)
      renew(id)
      write(id, whole(math.abs(wanted)), limit, held, channel)
      tell(id, held)
    elseif wanted and wanted > 0 then
      renew(id)
      call('ZADD', line, nextToken(), id)
      write(id, operation, limit, '0', channel)
    else tell(id, '0') end
  end
end

-- pcall: where pub/sub is forbidden, a waiter finds its permit by polling.
local function isGone(target, name)
  return target ~= name and redis.pcall('PUBSUB', 'NUMSUB', name)[2] == 0
end

local head = call('ZRANGE', line, 0, 0)[1]
while head do
  local weight, most, _, target = read(head)
  if weight and not fits(weight, most) then break end
  local name, isOwn = target and string.match(target, '^!?(.*)$'), string.sub(head, 1, #sender) == sender
  if not weight or (not isOwn and isGone(target, name)) then drop(head) else
    local held = nextToken()
    used = used + weight
    write(head, weight, most, held, target)
    call('ZREM', line, head)
    if isOwn then tell(head, held) else redis.pcall('PUBLISH', name, head .. ' ' .. held .. ' final') end
  end
  head = call('ZRANGE', line, 0, 0)[1]
end

if alive > now then
  call('HSET', state, 'used', whole(used), 'token', whole(token), 'until', whole(alive))
  call('PEXPIREAT', state, whole(alive))
  call('PEXPIREAT', leases, whole(alive))
else
  -- Every lease is over, but the keys may outlive this millisecond with an outdated count.
  call('DEL', state, leases, line)
end
if head then
  call('PEXPIREAT', line, whole(alive))
  reply[2] = (call('ZRANGE', leases, 0, 0, 'WITHSCORES')[2] or now) - now
end
if call('HLEN', state) > LARGE then call('HSET', state, 'checked', summary()) end
reply[1] = used
return reply
`);
