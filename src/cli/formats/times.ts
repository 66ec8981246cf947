/** Reads the times of a trace: numbers in any usual unit, ISO 8601, and the dates of logs and locales. */
import { InputError, mustBe } from '../input-error.js';

/** Whether `01/02/2025` has the day first, or the month. */
export type DateOrder = 'dmy' | 'mdy';

const DATE = /(\d{1,4})([-/.])(\d\d?|[a-z]{3})\2(\d{1,4})/;
const TIME_OF_DAY = /(\d\d?):([0-5]\d)(?::([0-5]\d|60)(?:[.,](\d+))?)?(?:\s?([AP])M)?/;
const ZONE = /Z|UTC|GMT|([+-])([01]\d):?([0-5]\d)?/;
const DATE_AND_TIME = new RegExp(
  `^\\[?${DATE.source}(?:(?:[T:]|,?\\s)${TIME_OF_DAY.source} ?(?:${ZONE.source})?)?\\]?$`,
  'i',
);
const MONTHS = 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ');
const DAY_MS = 86_400_000;

/** A field that is a date with its year last, and not a part of a URL. */
const LOCAL_DATE = /(?:^|[\s,;|"[])(\d\d?([-/])\d\d?\2\d\d(?:\d\d)?)(?=$|[\s,;|":])/;
const W3C_DATE_DIRECTIVE = /^"?#(?:Start-)?Date:\s*([\w./-]+)/;
/** How much of each line is searched for a date. */
const MAX_DATE_OFFSET = 4096;

/**
 * A number's size tells its unit: 1e11 is the year 5138 in seconds, but 1973 in milliseconds. The gaps
 * are left open, since other clocks fall in them, such as the 100 ns ticks of Windows.
 */
const UNITS = [
  { name: 'seconds', ms: 1000, from: 0, to: 1e11, symbol: 's' },
  { name: 'milliseconds', ms: 1, from: 1e11, to: 1e13, symbol: 'ms' },
  { name: 'microseconds', ms: 1e-3, from: 1e15, to: 1e16, symbol: 'us' },
  { name: 'nanoseconds', ms: 1e-6, from: 1e18, to: 1e19, symbol: 'ns' },
];

export type TimeUnit = (typeof UNITS)[number];

/** The unit that a column's name states, as in `ttl_ms` or `ttlMs`. */
export function unitNamedBy(column = ''): TimeUnit | undefined {
  const words = column.replace(/([a-z])([A-Z])/g, '$1 $2').toLowerCase();
  const symbol = /(?:[^a-z]|^ttl|^time|stamp|^ts)([mun]?s)\)?$/.exec(words)?.[1];
  return UNITS.find((unit) => unit.symbol === symbol);
}

function unitOfSize(time: number): TimeUnit | undefined {
  return UNITS.find(({ from, to }) => time >= from && time < to);
}

/** Reads the time column of a table, whose cells must all be written in one way. */
export class Times {
  private style?: string;

  constructor(private readonly dateOrder?: DateOrder) {}

  /** `number` is `text` as a number, or `NaN`. */
  toMs(text: string, number: number, namedUnit?: TimeUnit): number {
    if (!Number.isFinite(number)) {
      const timeMs = dateToMs(text, this.dateOrder);
      const style = /^\d{4}-/.test(text) ? 'an ISO time' : 'a date';
      if (!Number.isNaN(timeMs)) return this.inStyle(style, timeMs);
      throw mustBe(
        'time',
        'seconds, such as 1500.25, or a time such as 2025-01-31T09:30:00Z',
        text,
      );
    }
    const unit = namedUnit ?? unitOfSize(number);
    if (unit) return this.inStyle(unit.name, number * unit.ms);
    const advice = "end the column's name in _ms, _us or _ns to give another unit";
    throw mustBe('time', 'in seconds, or in ms, µs or ns since 1970', text, advice);
  }

  private inStyle(style: string, timeMs: number): number {
    this.style ??= style;
    if (style === this.style) return timeMs;
    const expected = this.style.endsWith('seconds') ? `in ${this.style}` : this.style;
    throw new InputError(`time must be ${expected}, like those above`);
  }
}

/** A log's time: a number since 1970, or a date. `NaN` if it is neither. */
export function logTimeToMs(text: string, order?: DateOrder): number {
  if (!/^\d+(\.\d+)?$/.test(text)) return dateToMs(text, order);
  return Number(text) * (unitOfSize(Number(text))?.ms ?? NaN);
}

/**
 * `NaN` if the text is no date. Throws if it could be either of two, and `order` does not say which.
 * A time without a zone is UTC, so that a trace replays alike everywhere.
 */
function dateToMs(text: string, order?: DateOrder): number {
  if (order !== undefined) return dateInOrder(text, order);
  const [dayFirst, monthFirst] = [dateInOrder(text, 'dmy'), dateInOrder(text, 'mdy')];
  if (Number.isNaN(dayFirst)) return monthFirst;
  if (Number.isNaN(monthFirst) || dayFirst === monthFirst) return dayFirst;
  const advice = 'add --dates dmy if the day comes first, or --dates mdy if the month does';
  throw mustBe('time', 'a date that can be read in only one way', text, advice);
}

function dateInOrder(text: string, order: DateOrder): number {
  const match = DATE_AND_TIME.exec(text);
  if (match === null) return NaN;
  const [, first, separator, middle, last, ...clock] = match;
  const monthByName = MONTHS.indexOf(middle.toLowerCase()) + 1;
  const second = String(monthByName || middle);
  if (first.length === 4) return dayToMs(first, second, last) + clockToMs(clock);
  // The locales that write dots all put the day first.
  const isDayFirst = order === 'dmy' || separator === '.' || monthByName > 0;
  const [day, month] = isDayFirst ? [first, second] : [second, first];
  return dayToMs(last, month, day) + clockToMs(clock);
}

function dayToMs(year: string, month: string, day: string): number {
  if (year.length % 2 === 1) return NaN;
  // As in POSIX, two digits are a year from 1969 to 2068.
  const century = year.length === 4 ? 0 : Number(year) < 69 ? 2000 : 1900;
  const date = new Date(Date.UTC(century + Number(year), Number(month) - 1, Number(day)));
  // `Date.UTC` takes 30 February for a day in March.
  const exists = date.getUTCMonth() === Number(month) - 1 && date.getUTCDate() === Number(day);
  return exists ? date.getTime() : NaN;
}

/** Takes the groups of `TIME_OF_DAY` and `ZONE`. */
function clockToMs(groups: (string | undefined)[]): number {
  const [hour = 0, minute = 0, second = 0, fraction = '', half, sign, ...zone] = groups;
  if (Number(hour) > (half ? 12 : 24)) return NaN;
  const hours = half ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hour);
  const zoneMinutes = (sign === '-' ? -1 : 1) * (60 * Number(zone[0] ?? 0) + Number(zone[1] ?? 0));
  const seconds = 60 * (60 * hours + Number(minute) - zoneMinutes) + Number(second);
  return 1000 * seconds + Number(fraction.slice(0, 3).padEnd(3, '0'));
}

export function hasLocalDate(line: string): boolean {
  return LOCAL_DATE.test(line.slice(0, MAX_DATE_OFFSET));
}

/**
 * Searches a whole trace for the first date that shows the order of day and month: one with a day
 * above 12, or one that a W3C `#Date:` line gives again in another form.
 */
export async function findDateOrder(texts: AsyncIterable<string>): Promise<DateOrder | undefined> {
  let directiveMs = NaN;
  for await (const line of startsOfLines(texts)) {
    const directive = W3C_DATE_DIRECTIVE.exec(line)?.[1];
    const date = LOCAL_DATE.exec(line)?.[1];
    if (date === undefined) {
      if (directive !== undefined) directiveMs = dateInOrder(directive, 'dmy');
      continue;
    }
    const orders = (['dmy', 'mdy'] as const).filter((order) => dateInOrder(date, order) >= 0);
    // The directive is in UTC, so a local date can be a day away from it.
    const near = orders.filter(
      (order) => Math.abs(dateInOrder(date, order) - directiveMs) <= DAY_MS,
    );
    if (orders.length === 1) return orders[0];
    if (near.length === 1) return near[0];
  }
  return undefined;
}

async function* startsOfLines(texts: AsyncIterable<string>): AsyncGenerator<string> {
  let unfinished = '';
  for await (const text of texts) {
    const lines = (unfinished + text).split(/[\r\n]/).map((line) => line.slice(0, MAX_DATE_OFFSET));
    unfinished = lines.pop()!;
    yield* lines;
  }
  yield unfinished;
}
