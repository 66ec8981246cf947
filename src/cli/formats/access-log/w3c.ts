/**
 * The W3C Extended Log File Format of CloudFront, IIS and others. A `#Fields:` line names the fields of
 * the lines below it, and can come again with other names.
 */
import { type Dialect } from './entry.js';
import { type Field, type Meaning, MEANINGS, NamedFields, plainName } from './named-fields.js';
import { splitFields } from './split-fields.js';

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
