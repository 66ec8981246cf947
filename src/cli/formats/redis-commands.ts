/**
 * What each Redis command does to a cache. A hash, list, set or other collection is one value under
 * its key. `MONITOR` shows no replies, so its size is taken to be that of its largest write.
 */
import type { Row } from '../traces/request.js';

/** Takes the words after the command's name, of which there is at least one. */
type Command = (args: string[], nowMs: number) => Row[];

const COUNTER_BYTES = 8;

const bytesOf = (word = ''): number => word.replace(/\\(x..|.)/g, '.').length;
const has = (options: string[], name: string): boolean =>
  options.some((option) => option.toUpperCase() === name);

const get = (key: string): Row => ({ op: 'get', key });
const remove = (key: string): Row => ({ op: 'delete', key });
const update = (key: string, size: number): Row => ({ op: 'update', key, size });

/** Redis refuses a lifetime that is no number, and deletes a key whose time has passed. */
function lasting(ttlMs: number | undefined, row: Row): Row[] {
  if (Number.isNaN(ttlMs)) return [];
  return [ttlMs !== undefined && ttlMs <= 0 ? remove(row.key) : { ...row, ttlMs }];
}

const set = (key: string, value: string, ttlMs: number | undefined): Row[] =>
  lasting(ttlMs, { op: 'set', key, size: bytesOf(value) });
const touch = (key: string, ttlMs: number): Row[] => lasting(ttlMs, { op: 'touch', key });

/** The four ways to give a lifetime, each as a way to milliseconds from now. */
const LIFETIMES = new Map<string, (amount: number, nowMs: number) => number>([
  ['EX', (seconds) => seconds * 1000],
  ['PX', (ms) => ms],
  ['EXAT', (seconds, nowMs) => seconds * 1000 - nowMs],
  ['PXAT', (ms, nowMs) => ms - nowMs],
]);

function lifetimeIn(options: string[], nowMs: number): number | undefined {
  const at = options.findIndex((option) => LIFETIMES.has(option.toUpperCase()));
  return LIFETIMES.get(options[at]?.toUpperCase())?.(Number(options[at + 1]), nowMs);
}

const expire =
  (option: string): Command =>
  ([key, amount], nowMs) =>
    touch(key, lifetimeIn([option, amount], nowMs)!);

const BY_NAMES: Record<string, Command> = {
  [`GET GETRANGE SUBSTR STRLEN GETBIT BITCOUNT BITPOS DUMP JSON.GET
    HGET HMGET HGETALL HEXISTS HKEYS HVALS HLEN HSTRLEN HRANDFIELD HSCAN LRANGE LINDEX LLEN LPOS
    SMEMBERS SISMEMBER SMISMEMBER SCARD SRANDMEMBER SSCAN XRANGE XREVRANGE XLEN
    ZRANGE ZREVRANGE ZRANGEBYSCORE ZREVRANGEBYSCORE ZRANGEBYLEX ZREVRANGEBYLEX ZSCORE ZMSCORE ZRANK
    ZREVRANK ZCARD ZCOUNT ZLEXCOUNT ZRANDMEMBER ZSCAN GEOPOS GEODIST GEOHASH GEOSEARCH`]: ([
    key,
  ]) => [get(key)],
  'MGET EXISTS TOUCH SINTER SUNION SDIFF PFCOUNT': (keys) => keys.map(get),
  GETDEL: ([key]) => [get(key), remove(key)],
  GETSET: ([key, value]) => [get(key), ...set(key, value, Infinity)],
  GETEX([key, ...options], nowMs) {
    const ttlMs = has(options, 'PERSIST') ? Infinity : lifetimeIn(options, nowMs);
    return [get(key), ...(ttlMs === undefined ? [] : touch(key, ttlMs))];
  },

  'SET SETNX'([key, value, ...options], nowMs) {
    const ttlMs = has(options, 'KEEPTTL') ? undefined : (lifetimeIn(options, nowMs) ?? Infinity);
    return [...(has(options, 'GET') ? [get(key)] : []), ...set(key, value, ttlMs)];
  },
  SETEX: ([key, seconds, value]) => set(key, value, Number(seconds) * 1000),
  PSETEX: ([key, ms, value]) => set(key, value, Number(ms)),
  'MSET MSETNX': (args) =>
    args.flatMap((key, index) => (index % 2 ? [] : set(key, args[index + 1], Infinity))),
  APPEND: ([key, value]) => [{ op: 'append', key, size: bytesOf(value) }],
  'INCR DECR INCRBY DECRBY INCRBYFLOAT': ([key]) => [update(key, COUNTER_BYTES)],
  [`SETRANGE SETBIT JSON.SET HSET HMSET HSETNX HINCRBY HINCRBYFLOAT LPUSH RPUSH LPUSHX RPUSHX LSET
    LINSERT SADD ZADD ZINCRBY XADD PFADD GEOADD`]: ([key, ...parts]) => [
    update(
      key,
      parts.reduce((sum, part) => sum + bytesOf(part), 0),
    ),
  ],
  [`HDEL LPOP RPOP LREM LTRIM SREM SPOP ZREM ZPOPMIN ZPOPMAX ZREMRANGEBYSCORE ZREMRANGEBYRANK
    ZREMRANGEBYLEX XDEL XTRIM`]: ([key]) => [update(key, 0)],

  'DEL UNLINK': (keys) => keys.map(remove),
  'RENAME RENAMENX': ([from, to = from]) => [remove(from), { op: 'set', key: to }],
  COPY: ([from, to = from]) => [{ op: 'set', key: to }],
  EXPIRE: expire('EX'),
  PEXPIRE: expire('PX'),
  EXPIREAT: expire('EXAT'),
  PEXPIREAT: expire('PXAT'),
  PERSIST: ([key]) => touch(key, Infinity),
};

export const COMMANDS = new Map(
  Object.entries(BY_NAMES).flatMap(([names, command]) =>
    names.split(/\s+/).map((name) => [name, command]),
  ),
);
