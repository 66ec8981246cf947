/** The flags of `memshare replay`: their help text, and their parsing. */
import { Memshare } from 'memshare';
import {
  badFlag,
  parseCommandLine,
  toCapacity,
  toEncoding,
  toOutputPath,
  toInputPath,
} from './command-line.js';
import { type ColumnNames, fieldNamed, FIELDS, LOG_FIELDS } from './formats/columns.js';
import type { Format } from './formats/format.js';
import { FORMAT_ALIASES, FORMATS } from './formats/index.js';
import type { DateOrder } from './formats/times.js';
import { DEFAULT_TOP_TENANTS } from './replay/replay.js';
import { type Choices, type RankingName, RANKINGS } from './replay/set-ups.js';
import { DEFAULT_SIZE } from './traces/missing-fields.js';
import { type TenantRule, toTenantRule } from './traces/tenants.js';
import type { TraceOptions } from './traces/trace.js';

export interface Options extends Choices {
  path?: string;
  trace: TraceOptions;
  /** Smallest first. */
  capacities: number[];
  top: number;
  reportPath?: string;
  wantsHelp: boolean;
}

export const helpFor = (command: string): string => `Usage: ${command} [TRACE] [flags]

Replays a trace through lru-cache and through each of Memshare's sharing policies, all in the same
memory. It says which side did better, and prints each tenant's hit rate and memory. With no trace,
it makes up a day of traffic.

TRACE is a file, or - for standard input. It may be packed with gzip or zstd. It can be an access
log (nginx, Apache, Caddy, Traefik, pino, Squid, HAProxy, AWS load balancers, CloudFront or IIS), a
table (CSV, aligned columns or JSON Lines), one key on each line, the output of Redis MONITOR, or one
of the cache traces of Twitter or of Meta. A table needs a key, and may have the rest:
  key       any text
  time      seconds, milliseconds since 1970, or an ISO 8601 time
  tenant    any text
  size      the bytes of the value
  op        get (the default; a miss is followed by a set), set or delete
  ttl       the lifetime in seconds; 0, -1 or empty for none
  status    an HTTP status; the table is then read as an access log

Reading the trace:
  --format NAME         ${Object.keys(FORMATS).join(', ')}
                        (default: told from the content)
  --columns LIST        the columns with other names, such as key=lbn,size=bytes;
                        or their numbers, if there is no header: key=2,size=4
  --dates dmy|mdy       whether 01/02/2025 has the day or the month first, if no date shows it
  --tenant prefix       take the tenant from the key, up to its first colon
  --tenant prefix=TEXT  the same, up to another separator
  --tenant path         take it from the first part of the key's path: /shop/cart is in shop
  --tenant none         put all keys in one tenant
  --size SIZE           the size of a value for which the trace gives none (default: ${DEFAULT_SIZE})
  --encoding NAME       for a trace in neither UTF-8 nor UTF-16, such as windows-1252

The caches:
  --capacity SIZES      the memory that each set-up gets (default: 16MiB);
                        or several to compare: 8MiB,16MiB,32MiB
  --ranking NAME        Memshare's ranking: ${Object.keys(RANKINGS).join(', ')}
                        (default: lru, but adaptive ranks entries itself)
  --reserved PERCENT    how much credits and adaptive reserve, in equal parts (default: 0)
  --idle-time SECONDS   when the idle tax counts an entry as idle (default: 3600)

The output:
  --top COUNT           how many of the busiest tenants are listed (default: ${DEFAULT_TOP_TENANTS})
  --report FILE.html    also write the tables, and charts, as one page; needs echarts
  -h, --help            show this text`;

/** Paths are relative to `folder`. */
export function parseOptions(args: string[], folder: string): Options {
  const { flags, file } = parseCommandLine(args, {
    format: { type: 'string' },
    columns: { type: 'string', multiple: true },
    dates: { type: 'string' },
    tenant: { type: 'string' },
    size: { type: 'string' },
    encoding: { type: 'string', default: 'utf-8' },
    capacity: { type: 'string', default: '16MiB' },
    ranking: { type: 'string' },
    reserved: { type: 'string', default: '0' },
    'idle-time': { type: 'string', default: '3600' },
    top: { type: 'string', default: String(DEFAULT_TOP_TENANTS) },
    report: { type: 'string' },
    help: { type: 'boolean', short: 'h', default: false },
  });
  return {
    path: toInputPath(file, folder),
    trace: {
      format: ifGiven(flags.format, toFormat),
      columns: ifGiven(flags.columns?.join(), toColumns),
      dateOrder: ifGiven(flags.dates, toDateOrder),
      tenantOf: ifGiven(flags.tenant, toTenantOf),
      defaultSize: ifGiven(flags.size, toSize),
      encoding: toEncoding(flags.encoding),
    },
    capacities: [...new Set(flags.capacity.split(',').map(toCapacity))].sort((a, b) => a - b),
    ranking: ifGiven(flags.ranking, toRanking),
    reservedShare: toWholeNumber('reserved', flags.reserved.replace(/%$/, ''), 0, 100) / 100,
    idleTimeMs: toWholeNumber('idle-time', flags['idle-time'], 1, 1e9) * 1000,
    top: toWholeNumber('top', flags.top, 1, 100),
    reportPath: toOutputPath('report', flags.report, '.html', folder),
    wantsHelp: flags.help,
  };
}

function ifGiven<T>(text: string | undefined, read: (text: string) => T): T | undefined {
  return text === undefined ? undefined : read(text);
}

function toFormat(text: string): Format {
  const known = new Map(Object.entries({ ...FORMATS, ...FORMAT_ALIASES }));
  const format = known.get(text.toLowerCase());
  if (format === undefined)
    throw badFlag('format', `one of ${Object.keys(FORMATS).join(', ')}`, text);
  return format;
}

function toColumns(text: string): ColumnNames {
  const columns: ColumnNames = {};
  for (const pair of text.split(',')) {
    const [, name = '', column = ''] = /^([^=]*)=(.*)$/.exec(pair) ?? [];
    const field = fieldNamed(name) ?? LOG_FIELDS.find((each) => each === name.trim());
    if (field === undefined || field in columns || (field === 'key' && column.trim() === '')) {
      throw badFlag(
        'columns',
        `pairs like key=lbn, one for any of ${[...FIELDS, ...LOG_FIELDS].join(', ')}`,
        pair,
      );
    }
    columns[field] = column.trim();
  }
  return columns;
}

function toDateOrder(text: string): DateOrder {
  if (text === 'dmy' || text === 'mdy') return text;
  throw badFlag('dates', 'dmy or mdy', text);
}

function toTenantOf(text: string): TenantRule {
  const rule = toTenantRule(text);
  if (rule === undefined) throw badFlag('tenant', 'prefix, prefix=SEPARATOR, path or none', text);
  return rule;
}

/** Has a cache parse the size, as a tenant's reservation, so that the flag takes what the options take. */
function toSize(text: string): number {
  try {
    const tenants = { any: { reserved: text } };
    return new Memshare({ capacity: '1GiB', cleaner: 'inline', tenants }).stats('any').reserved;
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw badFlag('size', 'a size up to 1GiB, such as 500 or 2KiB', text);
  }
}

function toRanking(text: string): RankingName {
  if (Object.hasOwn(RANKINGS, text)) return text as RankingName;
  throw badFlag('ranking', `one of ${Object.keys(RANKINGS).join(', ')}`, text);
}

function toWholeNumber(flag: string, text: string, least: number, most: number): number {
  const value = /^\d+$/.test(text) ? Number(text) : NaN;
  if (value >= least && value <= most) return value;
  throw badFlag(flag, `a whole number from ${least} to ${most}`, text);
}
