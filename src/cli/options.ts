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
