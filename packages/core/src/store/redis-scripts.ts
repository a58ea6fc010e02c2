import { SMALL_OWNER } from './handshake-table.ts'

/** Lua for the steps that must be atomic. The keys and values are format version 1; see docs/clusters.md. */

const NOW = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function keep(key, ttl)
  if redis.call('PTTL', key) < tonumber(ttl) then redis.call('PEXPIRE', key, ttl) end
end`

/**
 * KEYS: the entry, then three indexes: entries by expiry, owners by their number of entries, and a hash of sizes. The
 * hash has "bytes owner" for each entry, and the bytes of each owner and of all. Each owner also has a set of its
 * entries.
 */
const DROP_HANDSHAKE = `
local ends, holders, sizes = KEYS[2], KEYS[3], KEYS[4]
local function charge(owner, bytes)
  local count = redis.call('ZINCRBY', holders, bytes > 0 and 1 or -1, owner)
  local held = redis.call('HINCRBY', sizes, '@' .. owner, bytes)
  if tonumber(count) <= 0 then
    redis.call('ZREM', holders, owner)
    redis.call('HDEL', sizes, '@' .. owner)
  end
  return held, redis.call('HINCRBY', sizes, 'all', bytes)
end
local function forget(key)
  redis.call('ZREM', ends, key)
  local bytes, owner = string.match(redis.call('HGET', sizes, key) or '', '^(%d+) (.*)$')
  if not bytes then return 0 end
  redis.call('HDEL', sizes, key)
  redis.call('ZREM', holders .. ':' .. owner, key)
  charge(owner, -tonumber(bytes))
  return tonumber(bytes)
end
local function drop(key)
  redis.call('DEL', key)
  return forget(key)
end`

/**
 * ARGV: value, ttl, owner, bytes, share, budget, and NX to keep an existing key. Makes room as handshake-table.ts does.
 * SET comes first: a full Redis refuses a script's first write only. The loops are bounded, since an eviction policy
 * may have removed part of the indexes.
 */
export const PUT_HANDSHAKE = `${NOW}${DROP_HANDSHAKE}
local key, ttl, owner = KEYS[1], ARGV[2], ARGV[3]
if not redis.call('SET', key, ARGV[1], 'PX', ttl, unpack(ARGV, 7)) then return 0 end
forget(key)
for _, over in ipairs(redis.call('ZRANGEBYSCORE', ends, '-inf', now, 'LIMIT', 0, 16)) do forget(over) end

local own = holders .. ':' .. owner
local endsAt = string.format('%.3f', time[1] * 1000 + time[2] / 1000 + ttl)
redis.call('ZADD', ends, endsAt, key)
redis.call('ZADD', own, endsAt, key)
redis.call('HSET', sizes, key, ARGV[4] .. ' ' .. owner)
local held, all = charge(owner, tonumber(ARGV[4]))
for _, book in ipairs({ ends, holders, sizes, own }) do keep(book, ttl) end

for _ = 1, 64 do
  local from = own
  if held <= tonumber(ARGV[5]) then
    if all <= tonumber(ARGV[6]) then break end
    local most = redis.call('ZREVRANGE', holders, 0, 0, 'WITHSCORES')
    from = tonumber(most[2] or 0) > ${SMALL_OWNER} and holders .. ':' .. most[1] or ends
  end
  local oldest = redis.call('ZRANGE', from, 0, 0)[1] or redis.call('ZRANGE', ends, 0, 0)[1]
  if not oldest then break end
  local freed = drop(oldest)
  held, all = held - freed, all - freed
end
return 1`

/** KEYS: entry, and the indexes if it is a handshake. GETDEL came only with Redis 6.2. */
export const TAKE = `${DROP_HANDSHAKE}
local value = redis.call('GET', KEYS[1])
if not value then return {} end
if ends then drop(KEYS[1]) else redis.call('DEL', KEYS[1]) end
return { value }`

/**
 * KEYS: the counter, and for failed attempts a sorted set of such counters by expiry. ARGV: ttl, and for failed
 * attempts 1 to renew the ttl, and the maximum number of counters. Beyond that, the one that expires first is dropped.
 */
export const INCREMENT = `${NOW}
local count = redis.call('INCR', KEYS[1])
if count == 1 or ARGV[2] == '1' then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end
if not KEYS[2] then return count end
redis.call('ZREMRANGEBYSCORE', KEYS[2], '-inf', now)
redis.call('ZADD', KEYS[2], string.format('%.0f', now + redis.call('PTTL', KEYS[1])), KEYS[1])
keep(KEYS[2], ARGV[1])
if redis.call('ZCARD', KEYS[2]) > tonumber(ARGV[3]) then redis.call('DEL', redis.call('ZPOPMIN', KEYS[2])[1]) end
return count`

/**
 * KEYS: log (sorted set), latest (hash). ARGV: subject, at, until.
 * A member of the log is "at until subject". Its score is the server's time in microseconds, so that a reader's
 * cursor still holds after a Redis that kept nothing has restarted. Lifetimes differ, so each call sweeps the next few
 * members, round and round the log, and keeps its place in the hash.
 */
export const REVOKE = `
local at, ends = tonumber(ARGV[2]), tonumber(ARGV[3])
local time = redis.call('TIME')
local score = time[1] * 1000000 + time[2]
local last = redis.call('ZRANGE', KEYS[1], -1, -1, 'WITHSCORES')[2]
if last then score = math.max(score, tonumber(last) + 1) end

local old = redis.call('HGET', KEYS[2], ARGV[1])
if old then
  local oldAt, oldEnds = string.match(old, '^(%d+) (%d+) ')
  at, ends = math.max(at, tonumber(oldAt)), math.max(ends, tonumber(oldEnds))
end
local member = string.format('%.0f %.0f ', at, ends) .. ARGV[1]
redis.call('ZADD', KEYS[1], 'NX', string.format('%.0f', score), member)
redis.call('HSET', KEYS[2], ARGV[1], member)
if old and old ~= member then redis.call('ZREM', KEYS[1], old) end

local now = math.min(tonumber(ARGV[2]), time[1] * 1000 + time[2] / 1000)
local place = redis.call('HGET', KEYS[2], ' swept') or '0'
local batch = redis.call('ZRANGEBYSCORE', KEYS[1], '(' .. place, '+inf', 'WITHSCORES', 'LIMIT', 0, 16)
for index = 1, #batch, 2 do
  local oldEnds, subject = string.match(batch[index], '^%d+ (%d+) (.*)$')
  if tonumber(oldEnds) < now then
    redis.call('ZREM', KEYS[1], batch[index])
    redis.call('HDEL', KEYS[2], subject)
  end
end
redis.call('HSET', KEYS[2], ' swept', batch[32] or '0')`

/** REVOKE for the health check, on keys of its own. */
export const REVOKE_DRY_RUN = `${REVOKE}
redis.call('DEL', KEYS[1])
redis.call('DEL', KEYS[2])`

/**
 * KEYS: log, latest. ARGV: the score and subject of the last member read, and the page size. Returns 1 if that member
 * still has that score, then the subject's current member, and then the page.
 */
export const READ_REVOCATIONS = `
local page = redis.call('ZRANGEBYSCORE', KEYS[1], '(' .. ARGV[1], '+inf', 'WITHSCORES', 'LIMIT', 0, ARGV[3])
return { redis.call('ZCOUNT', KEYS[1], ARGV[1], ARGV[1]), redis.call('HGET', KEYS[2], ARGV[2]) or '', unpack(page) }`

/** A cluster's client may send a plain GET to a replica, which can be behind. */
export const GET = `
return redis.call('GET', KEYS[1])`

/**
 * The same script for a call that declares one key, and passes them all before its values. A cluster refuses declared keys
 * of different slots even when one shard holds them all.
 */
export function withKeysAsValues(script: string, keys: number): string {
  return `local KEYS, ARGV = { unpack(ARGV, 1, ${keys}) }, { unpack(ARGV, ${keys + 1}) }${script}`
}
