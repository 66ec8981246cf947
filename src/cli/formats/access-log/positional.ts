/** The logs whose lines are plain lists of fields: the W3C format, and that of AWS's load balancers. */
import { type Dialect, fromRequestLine, fromUrl } from './entry.js';
import { type Field, type Meaning, MEANINGS, NamedFields, plainName } from './named-fields.js';

const DIRECTIVE = /^"?#([\w-]+):\s*(.*)/;
const DATE = /\d+[-/.]\w+[-/.]\d+/;
/** The space in a local time such as `9:30:00 AM`, which separates no fields. */
const BEFORE_AM_OR_PM = /(?<=\d:\d\d) (?=[AP]M\b)/;
const BETWEEN_NAMES = /[\s,;|"]+/;
const NAMES_ALONE = /^(?=[^/:]*$).*\bcs-uri-stem\b/i;
/** CloudFront's fields are always these, and then others, so its lines can do without their header. */
const CLOUDFRONT_LINE = /^\d{4}-\d\d-\d\d\s[\d:]{8}\s[A-Z]{3}[\w-]*\s\d+\s/;
const CLOUDFRONT_FIELDS = meaningsOf(
  'date time x-edge-location sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status cs(Referer) ' +
    'cs(User-Agent) cs-uri-query cs(Cookie) x-edge-result-type x-edge-request-id x-host-header',
);
/** The date of entries that give only a time of day. */
const DATE_OF_FILE: Meaning = { field: 'date', rank: Number.MAX_SAFE_INTEGER };

type Meanings = (Meaning | undefined)[];

/**
 * The W3C Extended Log File Format of CloudFront, IIS and others. A `#Fields:` line names the fields of
 * the lines below it, and can come again with other names.
 */
export const w3cLog: Dialect = {
  name: 'in the W3C format',
  parser() {
    let named: Meanings | undefined;
    let date = '';
    return (line) => {
      const [, directive, text = ''] = DIRECTIVE.exec(line) ?? [];
      if (directive === 'Date' || directive === 'Start-Date') date = DATE.exec(text)?.[0] ?? '';
      // Saved as a table, a log has its names with no `#Fields:` before them.
      if (directive?.toLowerCase() === 'fields' || NAMES_ALONE.test(line)) {
        named = meaningsOf(directive === undefined ? line : text);
      }
      if (directive !== undefined || NAMES_ALONE.test(line)) return null;
      const meanings = named ?? (CLOUDFRONT_LINE.test(line) ? CLOUDFRONT_FIELDS : []);
      const has = (field: Field): boolean => meanings.some((each) => each?.field === field);
      if (!has('path') && !has('target')) return undefined;

      const { length } = meanings;
      const values = splitFields(
        line.replace(BEFORE_AM_OR_PM, ''),
        (all) => all.length >= length && (named === undefined || !all.slice(length).some(Boolean)),
      );
      if (values === undefined) return undefined;
      const fields = new NamedFields();
      fields.offer(DATE_OF_FILE, date);
      meanings.forEach((meaning, index) => meaning && fields.offer(meaning, values[index]));
      const entry = fields.toEntry();
      const lacksStatus = entry.status === undefined && has('status');
      return lacksStatus ? undefined : { ...entry, target: entry.target ?? '' };
    };
  },
};

function meaningsOf(names: string): Meanings {
  return names
    .split(BETWEEN_NAMES)
    .filter(Boolean)
    .map((name) => MEANINGS.get(plainName(name)));
}

const BALANCER_START = /^(?:"?[a-z][a-z\d]{1,4}\W+)?"?\d{4}-\d\d-\d\dT/;
const AT = { time: 0, duration: 4, status: 7, sent: 10, request: 11 };

/**
 * The logs of AWS's Application and Classic Load Balancers. The first has a type, such as `https`,
 * before the fields that they share. Both have more at the end, and AWS adds to those over time.
 *
 *     time balancer client target (three durations) status target_status received sent "request"
 */
export const loadBalancerLog: Dialect = {
  name: "in the format of AWS's load balancers",
  parser: () => (line) => {
    const found = BALANCER_START.test(line)
      ? splitFields(line, (all) => isBalancerEntry(withoutType(all)))
      : undefined;
    if (found === undefined) return undefined;
    const fields = withoutType(found);
    const { method, target } = fromRequestLine(fields[AT.request]);
    return {
      ...fromUrl(target),
      method,
      time: fields[AT.time],
      // The status that the client got, which is a dash for plain TCP.
      status: fields[AT.status].replace('-', '0'),
      size: fields[AT.sent],
    };
  },
};

function withoutType(fields: string[]): string[] {
  return /^\d/.test(fields[0]) ? fields : fields.slice(1);
}

function isBalancerEntry(fields: string[]): boolean {
  return (
    fields.length > AT.request &&
    /^-?\d[\d.,e-]*$/i.test(fields[AT.duration]) &&
    /^(\d{1,3}|-)$/.test(fields[AT.status]) &&
    /^\d{1,15}$/.test(fields[AT.sent]) &&
    // A request that was cut off has lost its closing quote.
    /^[^"].* /.test(fields[AT.request])
  );
}

/** A server writes spaces or tabs. A spreadsheet saves the file again with one of the others. */
const SEPARATORS = ['\\t', ' +', ',', ';', '\\|'].map((separator) => ({
  any: new RegExp(separator),
  // In quotes, a quote is doubled or follows a backslash.
  field: new RegExp(
    `(?:^|${separator})(?:"((?:[^"\\\\]|""|\\\\.)*)"|(.*?))(?=${separator}|$)`,
    'g',
  ),
}));

/** The fields by the first separator that gives a result which `fits`. */
function splitFields(line: string, fits: (fields: string[]) => boolean): string[] | undefined {
  const hasQuotes = line.includes('"');
  for (const { any, field } of SEPARATORS) {
    if (!any.test(line)) continue;
    const fields = hasQuotes
      ? Array.from(line.matchAll(field), ([, quoted, bare]) => (quoted ?? bare).trim())
      : line.split(any).map((text) => text.trim());
    if (fits(fields)) return fields;
  }
  return undefined;
}
