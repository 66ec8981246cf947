import { hitDensity, lfu, lru, type RankingFunction, segmentedLru } from '../index.js';
import { badFlag, parseCommandLine, toCapacity, toEncoding, toOutputPath } from './command-line.js';
import { DEFAULT_TOP_TENANTS } from './replay/replay.js';

export const RANKINGS: Record<string, () => RankingFunction> = {
  lru,
  lfu,
  segmentedLru,
  hitDensity,
};
const RANKING_NAMES = Object.keys(RANKINGS).join(', ');

export const HELP = `Usage: npm start -- [TRACE] [flags]

Replays a trace through lru-cache and through Memshare's three sharing policies, all in the same
memory, and prints each tenant's hit rate and memory. With no trace, it makes up a day of traffic.

TRACE is a CSV file, gzipped or not, with a header that names these columns:
  time      seconds, or an ISO 8601 time
  tenant    any text
  key       any text
  size      the bytes of the value
  op        optional: get (the default; a miss is followed by a set), set or delete
  ttl       optional: the lifetime in seconds; 0 or empty for none

Flags:
  --capacity SIZE       the memory that each set-up gets (default: 16MiB)
  --ranking NAME        Memshare's ranking: ${RANKING_NAMES} (default: lru)
  --reserved PERCENT    how much is reserved under credits, in equal parts (default: 0)
  --idle-time SECONDS   when the idle tax counts an entry as idle (default: 3600)
  --top COUNT           how many of the busiest tenants are listed (default: ${DEFAULT_TOP_TENANTS})
  --report FILE.html    also write the tables, and charts over time, as one page
  --encoding NAME       for a trace in neither UTF-8 nor UTF-16, such as windows-1252
  -h, --help            show this text`;

export interface Options {
  path?: string;
  capacity: number;
  ranking: RankingFunction;
  reservedShare: number;
  idleTimeMs: number;
  top: number;
  reportPath?: string;
  encoding: string;
  wantsHelp: boolean;
}

export function parseOptions(args: string[]): Options {
  const { flags, path } = parseCommandLine(args, {
    capacity: { type: 'string', default: '16MiB' },
    ranking: { type: 'string', default: 'lru' },
    reserved: { type: 'string', default: '0' },
    'idle-time': { type: 'string', default: '3600' },
    top: { type: 'string', default: String(DEFAULT_TOP_TENANTS) },
    report: { type: 'string' },
    encoding: { type: 'string', default: 'utf-8' },
    help: { type: 'boolean', short: 'h', default: false },
  });
  return {
    path,
    capacity: toCapacity(flags.capacity),
    ranking: toRanking(flags.ranking),
    reservedShare: toWholeNumber('reserved', flags.reserved.replace(/%$/, ''), 0, 100) / 100,
    idleTimeMs: toWholeNumber('idle-time', flags['idle-time'], 1, 1e9) * 1000,
    top: toWholeNumber('top', flags.top, 1, 100),
    reportPath: toOutputPath('report', flags.report, '.html'),
    encoding: toEncoding(flags.encoding),
    wantsHelp: flags.help,
  };
}

function toRanking(text: string): RankingFunction {
  if (Object.hasOwn(RANKINGS, text)) return RANKINGS[text]();
  throw badFlag('ranking', `one of ${RANKING_NAMES}`, text);
}

function toWholeNumber(flag: string, text: string, least: number, most: number): number {
  const value = /^\d+$/.test(text) ? Number(text) : NaN;
  if (value >= least && value <= most) return value;
  throw badFlag(flag, `a whole number from ${least} to ${most}`, text);
}
