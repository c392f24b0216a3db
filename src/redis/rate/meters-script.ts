/**
 * The part of the rate script for what the log's running totals cannot count: buckets, units and settled costs.
 *
 *   meters  hash  "kind measure per" -> "limit keptUntil seen refilled", then "at amount" for each layer
 *
 * A meter reads its starts from the log, up to the score `seen`. So it also counts the starts of clients that
 * know no meters, and misses none after a script has stopped half-way.
 *
 * A window has a layer for each hundredth of `per`, with the time of the last start in it. A bucket's layers
 * are its debt, as in a local `TokenBucket`. A layer's time is when its start has surely happened, and
 * refill pays a layer off only from then on.
 *
 * It needs `now`, `log`, `whole` and `keepUntil` from the script that includes it.
 */
import { EXACT_LAYERS, THINNEST_LAYER } from '../../primitives/rates/token-bucket.js';

export const METERS: string = `
local metersKey, meters = KEYS[3], {}

-- Takes a start's plain weight, and what it has in other measures, as "measure=amount,measure=amount".
local function costOf(weight, amounts)
  local cost = {calls = 1, weight = tonumber(weight), other = amounts and 0 or tonumber(weight)}
  for measure, amount in string.gmatch(amounts or '', '([^,=]+)=([^,]+)') do cost[measure] = tonumber(amount) end
  return cost
end

local function amountIn(cost, measure) return cost[measure] or cost.other end

local function addMeter(name)
  local kind, measure, per = string.match(name, '^(%S+) (%S+) (%S+)')
  meters[name] = {
    isBucket = kind == 'bucket', measure = measure, per = per * 1000,
    keptUntil = 0, seen = 0, refilled = 0, layers = {}, debt = 0,
  }
  return meters[name]
end

local function insert(meter, index, at, amount)
  table.insert(meter.layers, index, {at = at, amount = amount})
  meter.debt = meter.debt + amount
end

local function grow(meter, layer, amount)
  layer.amount, meter.debt = layer.amount + amount, meter.debt + amount
end

local function countUpTo(meter, at)
  local count = #meter.layers
  while count > 0 and meter.layers[count].at > at do count = count - 1 end
  return count
end

-- Takes an amount off the lowest layers, up to the index top, from the top down.
local function pay(meter, amount, top)
  for i = top, 1, -1 do
    local layer = meter.layers[i]
    if layer.amount > amount then return grow(meter, layer, -amount) end
    amount, meter.debt = amount - layer.amount, meter.debt - layer.amount
    table.remove(meter.layers, i)
  end
end

local function passTime(meter, time)
  local layers = meter.layers
  while not meter.isBucket and layers[1] and layers[1].at + meter.per <= time do
    meter.debt = meter.debt - table.remove(layers, 1).amount
  end
  while meter.isBucket and meter.refilled < time do
    local begun = countUpTo(meter, meter.refilled)
    local stop = math.min(time, layers[begun + 1] and layers[begun + 1].at or time)
    pay(meter, (stop - meter.refilled) * meter.limit / meter.per, begun)
    meter.refilled = stop
  end
end

local function shareLayer(meter, a, b) return math.floor(a * 100 / meter.per) == math.floor(b * 100 / meter.per) end

local function record(meter, at, cost)
  passTime(meter, math.min(at, now))
  meter.seen = at
  local amount, count = amountIn(cost, meter.measure), #meter.layers
  local top = meter.layers[count]
  if meter.isBucket and amount == 0 then return end
  local joins = top and shareLayer(meter, top.at, at)
  if meter.isBucket then joins = count >= ${EXACT_LAYERS} and top.amount < ${THINNEST_LAYER} * meter.debt end
  if not joins then return insert(meter, count + 1, at, amount) end
  top.at = at
  grow(meter, top, amount)
end

-- The start at that time has turned out to cost so much more.
local function amend(meter, at, change)
  local layers, amount = meter.layers, amountIn(change, meter.measure)
  if not meter.isBucket then
    local own = layers[countUpTo(meter, at - 1) + 1]
    if own and shareLayer(meter, own.at, at) then grow(meter, own, math.max(amount, -own.amount)) end
    return
  end
  local below = countUpTo(meter, at)
  if amount <= 0 then pay(meter, -amount, below)
  elseif #layers < ${EXACT_LAYERS} then insert(meter, below + 1, at, amount)
  else grow(meter, layers[math.min(below + 1, #layers)], amount) end
end

-- The earliest time at which so much more fits, if the meter may hold up to size.
local function fitsAt(meter, needed, size)
  local ready, excess = now, needed - size
  for i = #meter.layers, 1, -1 do
    local at = meter.layers[i].at
    excess = excess + meter.layers[i].amount
    if excess > 0 then
      ready = math.max(ready, meter.isBucket and math.max(at, now) + excess * meter.per / meter.limit or at + meter.per)
    end
  end
  return ready
end

local function loadMeters()
  local fields = call('HGETALL', metersKey)
  for i = 1, #fields, 2 do
    local nextWord = string.gmatch(fields[i + 1], '%S+')
    local function read() return tonumber(nextWord() or '') end
    local limit, keptUntil = read(), read()
    if keptUntil < now then call('HDEL', metersKey, fields[i]) else
      local meter = addMeter(fields[i])
      meter.limit, meter.keptUntil, meter.seen, meter.refilled = limit, keptUntil, read(), read()
      for at in read do insert(meter, #meter.layers + 1, at, read()) end
    end
  end
end

-- The meter that a new one begins as a copy of, if any. A bucket takes over the debt of a bucket that it replaces.
-- Otherwise a meter is better than the log if it reaches as far back, since it knows the settled costs.
local function earlierMeter(window, logSpan)
  local best, bestRank = nil, 0
  for _, other in pairs(meters) do
    local rank = 0
    if other.isBucket and window.isBucket then rank = other.isOwn and 0 or 3
    elseif other.isBucket then rank = logSpan == 0 and 1 or 0
    else rank = other.per >= logSpan and 2 or 0 end
    local isBetter = rank > bestRank or best and rank == bestRank and other.debt > best.debt
    if other.measure == window.measure and other.seen > 0 and isBetter then best, bestRank = other, rank end
  end
  return best
end

local function copyInto(meter, earlier, size)
  passTime(earlier, now)
  meter.seen, meter.refilled = earlier.seen, earlier.refilled
  for i, layer in ipairs(earlier.layers) do insert(meter, i, layer.at, layer.amount) end
  -- The other bucket may be far larger, so this one begins no worse than empty.
  if meter.isBucket and earlier.isBucket then pay(meter, math.max(0, meter.debt - size), #meter.layers) end
end

-- Buckets that differ only in their limit are told apart by their order.
local function nameOf(window, windows)
  local slower = 0
  for _, other in ipairs(window.isBucket and windows or {}) do
    if other.name == window.name and other.limit < window.limit then slower = slower + 1 end
  end
  return slower == 0 and window.name or window.name .. ' ' .. slower
end

-- Gives each of the caller's windows its meter. One that the log can serve needs none until a cost is settled.
local function attachMeters(windows, isSettling, logSpan)
  for _, window in ipairs(windows) do
    local meter = meters[nameOf(window, windows)]
    if meter then meter.isOwn, meter.limit = true, window.limit end
  end
  for _, window in ipairs(windows) do
    local name = nameOf(window, windows)
    local earlier = not meters[name] and earlierMeter(window, logSpan)
    local isInLog = not window.isBucket and (window.measure == 'calls' or window.measure == 'weight' and not isSettling)
    if earlier or not meters[name] and not isInLog then
      local meter = addMeter(name)
      meter.isOwn, meter.limit = true, window.limit
      if earlier then copyInto(meter, earlier, window.size) end
    end
    window.meter = meters[name]
  end
end

-- Returns the latest score that any meter has seen.
local function readLog()
  local least, most = math.huge, 0
  for _, meter in pairs(meters) do least = math.min(least, meter.seen) end
  local found = next(meters) and call('ZRANGEBYSCORE', log, whole(least + 1), '+inf', 'WITHSCORES') or {}
  for i = 1, #found, 2 do
    local at, cost = tonumber(found[i + 1]), costOf(string.match(found[i], '^%d+ %d+ (%d+)'), string.match(found[i], '|(.*)'))
    for _, meter in pairs(meters) do
      if at > meter.seen then record(meter, at, cost) end
    end
  end
  for _, meter in pairs(meters) do
    passTime(meter, now)
    most = math.max(most, meter.seen)
  end
  return most
end

-- A meter stays while it holds anything, and while the log has starts that it would read a second time.
local function saveMeters(horizon)
  local fields, latest = {}, 0
  for name, meter in pairs(meters) do
    if meter.isOwn then meter.keptUntil = math.max(horizon, fitsAt(meter, 0, 0)) + 1000000 end
    local words = {whole(meter.limit), whole(meter.keptUntil), whole(meter.seen), whole(meter.refilled)}
    for _, layer in ipairs(meter.layers) do words[#words + 1] = string.format('%.0f %.17g', layer.at, layer.amount) end
    fields[#fields + 1], fields[#fields + 2] = name, table.concat(words, ' ')
    latest = math.max(latest, meter.keptUntil)
  end
  if #fields == 0 then return end
  call('HSET', metersKey, unpack(fields))
  keepUntil(metersKey, latest)
end
`;
