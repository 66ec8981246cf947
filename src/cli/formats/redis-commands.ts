/**
 * What each Redis command does to a cache. A hash, list, set or other collection is one value under
 * its key. `MONITOR` shows no replies, so its size is taken to be that of its largest write.
 */
import type { Row } from '../traces/request.js';

/** A command whose first few arguments say all that matters. There is at least one. */
type ShortCommand = (args: string[], nowMs: number) => Row[];
/** A command that can have millions of arguments, and so takes them one at a time. */
type LongCommand = (key: string, others: Iterable<string>) => Iterable<Row>;

const MAX_SHORT_ARGUMENTS = 8;
const COUNTER_BYTES = 8;

/** An escape, such as `\n` or `\x00`, stands for one byte. */
function bytesOf(word = ''): number {
  let bytes = 0;
  for (let at = 0; at < word.length; bytes++) {
    at += word[at] !== '\\' ? 1 : word[at + 1] === 'x' ? 4 : 2;
  }
  return bytes;
}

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

/** The options that give a lifetime, each with its conversion to milliseconds from now. */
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
  (option: string): ShortCommand =>
  ([key, amount], nowMs) =>
    touch(key, lifetimeIn([option, amount], nowMs)!);

const SHORT_COMMANDS = byName<ShortCommand>({
  [`GET GETRANGE SUBSTR STRLEN GETBIT BITCOUNT BITPOS DUMP JSON.GET
    HGET HMGET HGETALL HEXISTS HKEYS HVALS HLEN HSTRLEN HRANDFIELD HSCAN LRANGE LINDEX LLEN LPOS
    SMEMBERS SISMEMBER SMISMEMBER SCARD SRANDMEMBER SSCAN XRANGE XREVRANGE XLEN
    ZRANGE ZREVRANGE ZRANGEBYSCORE ZREVRANGEBYSCORE ZRANGEBYLEX ZREVRANGEBYLEX ZSCORE ZMSCORE ZRANK
    ZREVRANK ZCARD ZCOUNT ZLEXCOUNT ZRANDMEMBER ZSCAN GEOPOS GEODIST GEOHASH GEOSEARCH`]: ([
    key,
  ]) => [get(key)],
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
  APPEND: ([key, value]) => [{ op: 'append', key, size: bytesOf(value) }],
  'INCR DECR INCRBY DECRBY INCRBYFLOAT': ([key]) => [update(key, COUNTER_BYTES)],
  [`HDEL LPOP RPOP LREM LTRIM SREM SPOP ZREM ZPOPMIN ZPOPMAX ZREMRANGEBYSCORE ZREMRANGEBYRANK
    ZREMRANGEBYLEX XDEL XTRIM`]: ([key]) => [update(key, 0)],

  'RENAME RENAMENX': ([from, to = from]) => [remove(from), { op: 'set', key: to }],
  COPY: ([from, to = from]) => [{ op: 'set', key: to }],
  EXPIRE: expire('EX'),
  PEXPIRE: expire('PX'),
  EXPIREAT: expire('EXAT'),
  PEXPIREAT: expire('PXAT'),
  PERSIST: ([key]) => touch(key, Infinity),
});

const forEachKey = (rowOf: (key: string) => Row): LongCommand =>
  function* (key, others) {
    yield rowOf(key);
    for (const other of others) yield rowOf(other);
  };

const LONG_COMMANDS = byName<LongCommand>({
  'MGET EXISTS TOUCH SINTER SUNION SDIFF PFCOUNT': forEachKey(get),
  'DEL UNLINK': forEachKey(remove),
  *'MSET MSETNX'(firstKey, others) {
    let key: string | undefined = firstKey;
    for (const word of others) {
      if (key !== undefined) yield* set(key, word, Infinity);
      key = key === undefined ? word : undefined;
    }
  },
  [`SETRANGE SETBIT JSON.SET HSET HMSET HSETNX HINCRBY HINCRBYFLOAT LPUSH RPUSH LPUSHX RPUSHX LSET
    LINSERT SADD ZADD ZINCRBY XADD PFADD GEOADD`](key, parts) {
    let size = 0;
    for (const part of parts) size += bytesOf(part);
    return [update(key, size)];
  },
});

/** Gives each of the names in a property's key its own entry. */
function byName<T>(commands: Record<string, T>): Map<string, T> {
  return new Map(
    Object.entries(commands).flatMap(([names, command]) =>
      names.split(/\s+/).map((name) => [name, command]),
    ),
  );
}

/** The rows of a command, or `undefined` if it asks nothing of a cache. */
export function rowsOfCommand(
  name: string,
  args: Generator<string, void>,
  nowMs: number,
): Iterable<Row> | undefined {
  const { value: key } = args.next();
  if (key === undefined) return undefined;
  const long = LONG_COMMANDS.get(name);
  if (long !== undefined) return long(key, args);
  const first = [key];
  for (const arg of args) if (first.push(arg) === MAX_SHORT_ARGUMENTS) break;
  const rows = SHORT_COMMANDS.get(name)?.(first, nowMs);
  return rows?.length ? rows : undefined;
}
