/** The notes below the result, which tell the user what was assumed, skipped or changed. */
import { printable } from '../input-error.js';
import { maxEntryBytes } from '../replay/contender.js';
import { missesOf, type Result, type Round, total } from '../replay/replay.js';
import type { Source } from '../traces/source.js';
import { byteSize, count, plural } from './text.js';

const MAX_LISTED = 10;

export function traceNotes(source: Source): string[] {
  if (source.file === undefined) return [];
  const { hasTenants, hasTimes, unsizedRequests, lateRequests } = source;
  const { findings, defaultSize } = source.file;
  const { strays, requestsWithNoStatus, requestsWithNoQuery } = findings;
  const unread = [...findings.unreadColumns].map((name) => printable(name.toLowerCase()));
  const passedOver = [...findings.passedOver]
    .sort((a, b) => b[1] - a[1])
    .map(([kind, lines]) => `${printable(kind)} (${count(lines)})`);

  return [
    `The trace was read as ${findings.format!.title}${findings.dialect ? ` ${findings.dialect}` : ''}.`,
    unread.length > 0 && `Columns that were not read: ${listed(unread)}.`,
    passedOver.length > 0 && `Lines that were passed over: ${listed(passedOver)}.`,
    strays.count > 0 &&
      `Skipped ${plural(strays.count, 'stray line')}, starting with line ${strays.firstLine}.`,
    requestsWithNoStatus > 0 &&
      `It gives no status for ${plural(requestsWithNoStatus, 'request')}. Each counted as a success.`,
    requestsWithNoQuery > 0 &&
      `Squid left the query out of ${plural(requestsWithNoQuery, 'URL')}, so different requests can ` +
        'count as hits. Set strip_query_terms off to log it.',
    !hasTenants &&
      'It names no tenants, so all keys are in one. To split them, add --tenant prefix or --tenant path.',
    !hasTimes && 'It has no times, so nothing expires and nothing becomes idle.',
    unsizedRequests > 0 &&
      `It gives no size for ${plural(unsizedRequests, 'request')}. ` +
        `Each took the last size given for its key, or else ${plural(defaultSize, 'byte')} (--size).`,
    lateRequests > 0 &&
      `Out of time order: ${plural(lateRequests, 'row')}, replayed at the latest time so far.`,
  ].filter((note) => note !== false);
}

export function refusalNotes({ capacity, results }: Round, where: string): string[] {
  const counts = results.map(({ all }) => total(all, 'refusals'));
  if (counts.every((refusals) => refusals === 0)) return [];
  const amount =
    new Set(counts).size === 1
      ? plural(counts[0], 'value')
      : results.map(({ name }, index) => `${count(counts[index])} by ${name}`).join(', ');
  const limit = `Both sides limit an entry to ${byteSize(maxEntryBytes(capacity))}.`;
  return [`Too large${where}, and so not stored: ${amount}. ${limit}`];
}

export function tieNotes(results: Result[], where: string): string[] {
  const isTie = new Set(results.map(missesOf)).size === 1 && total(results[0].all, 'reads') > 0;
  const advice = 'If that is because every entry fits, try a smaller --capacity.';
  return isTie ? [`All set-ups missed equally often${where}. ${advice}`] : [];
}

function listed(items: string[]): string {
  const more = items.length > MAX_LISTED ? ` and ${count(items.length - MAX_LISTED)} more` : '';
  return items.slice(0, MAX_LISTED).join(', ') + more;
}
