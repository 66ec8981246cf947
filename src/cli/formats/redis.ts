/**
 * What `redis-cli monitor` prints: a time, a database and client, and a command's quoted words.
 *
 * A hash, list, set or other collection is replayed as one value under its key. `MONITOR` shows no
 * replies, so its size is taken to be that of its largest write.
 */
import type { Row } from '../traces/request.js';
import { toName } from './cells.js';
import type { Findings, Format } from './format.js';
import { endOfString } from './json.js';
import { type LineReader, MAX_LONG_LINE_LENGTH, readLines } from './lines.js';

/** Over telnet, each line starts with a plus. */
const START = /^\+?(\d+\.\d+) \[(\d{1,10}) [^"]*\] "/;
const MAX_NAME_LENGTH = 64;
const GREETING = /^\+?OK$/;

export const redisMonitor: Format = {
  title: 'the output of Redis MONITOR',
  recognises: ({ lines }) => lines.some((line) => START.test(line)),
  read: (opening, rest, { findings }) =>
    readLines(commandReader(findings), opening, rest, findings),
};

function commandReader(findings: Findings): LineReader {
  const databases = new Databases();
  return {
    maxLineLength: MAX_LONG_LINE_LENGTH,
    isStray: () => true,
    read(line) {
      if (GREETING.test(line)) return [];
      const match = START.exec(line);
      if (match === null || !line.endsWith('"')) {
        return { what: 'a line', expected: 'like 1.5 [0 127.0.0.1:1] "get" "key"', text: line };
      }
      const [start, time, database] = match;
      const words = wordsIn(line, start.length);
      const name = (words.next().value ?? '').slice(0, MAX_NAME_LENGTH).toUpperCase();
      if (name === 'FLUSHDB' || name === 'FLUSHALL') {
        databases.flush(name === 'FLUSHDB' ? database : undefined);
        return [];
      }
      const timeMs = Number(time) * 1000;
      const rows = rowsOfCommand(name, words, timeMs);
      if (rows === undefined) findings.passOver(name);
      return placed(rows ?? [], timeMs, databases.suffixOf(database));
    },
  };
}

/** Each quoted word, from the one whose text is at `start`. Its escapes are kept: they tell keys apart too. */
function* wordsIn(line: string, start: number): Generator<string, void> {
  for (let at = start; at < line.length;) {
    const end = endOfString(line, at);
    yield line.slice(at, end);
    at = end + '" "'.length;
  }
}

/** Gives each row its time, and its key the suffix of its database. */
function* placed(rows: Iterable<Row>, timeMs: number, suffix: string): Generator<Row> {
  for (const row of rows) {
    row.timeMs = timeMs;
    row.key = toName('key', row.key || '""') + suffix;
    yield row;
  }
}

/** Keeps the keys of databases apart by a suffix. A flush changes it, so no older key is found again. */
class Databases {
  private readonly suffixes = new Map<string, string>();
  private issued = 0;

  suffixOf(database: string): string {
    if (!this.suffixes.has(database)) {
      this.suffixes.set(database, this.issued === 0 ? '' : `\n${this.issued}`);
      this.issued++;
    }
    return this.suffixes.get(database)!;
  }

  flush(database?: string): void {
    if (database === undefined) this.suffixes.clear();
    else this.suffixes.delete(database);
  }
}

/** A command whose first few arguments say all that matters. There is at least one. */
type ShortCommand = (args: string[], nowMs: number) => Row[];
/** A command that can have millions of arguments, and so takes them one at a time. */
type LongCommand = (key: string, others: Iterable<string>) => Iterable<Row>;

const MAX_SHORT_ARGUMENTS = 8;
const COUNTER_BYTES = 8;

/** An escape, such as `\n` or `\x00`, stands for one byte. */
function bytesOf(word = ''): number {
  let bytes = word.length;
  for (let at = word.indexOf('\\'); at >= 0; at = word.indexOf('\\', at + 2)) {
    bytes -= word[at + 1] === 'x' ? 3 : 1;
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
function rowsOfCommand(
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
