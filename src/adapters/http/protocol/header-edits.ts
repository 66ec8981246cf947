/**
 * Earlier middleware runs for a hit too, and what it sets may belong to one request alone. So the cache
 * stores only what the handler changed. Where the handler added to a header that was already there, a
 * placeholder stands for the earlier part, and each hit fills in its own.
 */
import type { OutgoingHttpHeader, OutgoingHttpHeaders } from 'node:http';
import { tokensOf } from './fields.js';
import { type HeaderEdits, type HeaderSink, type Lines, textOf } from './messages.js';

/** The placeholder for the earlier part of a header. No header can hold this character. */
const EARLIER = '\0';
const EARLIER_WITH_SEPARATOR = new RegExp(`${EARLIER}[,; ]*|[,; ]*${EARLIER}$`);
const SEPARATOR_OR_END = /^[,; ]?$/;
/** These get no placeholder: `Vary` is merged as a set, and cookies cannot share a line. */
const KEPT_WHOLE = ['vary', 'set-cookie'];
/** Headers that concern one connection, and are not stored (RFC 9110, 7.6.1, and RFC 9111, 3.1). */
const HOP_BY_HOP =
  /^(?:connection|keep-alive|te|trailer|transfer-encoding|upgrade|proxy-(?:connection|authenticate|authentication-info|authorization))$/;

/** A copy that stays as it is when a line is appended to the original. */
export function copyOf(headers: OutgoingHttpHeaders): OutgoingHttpHeaders {
  const entries = Object.entries(headers);
  return Object.fromEntries(
    entries.map(([name, value]) => [name, Array.isArray(value) ? [...value] : value]),
  );
}

export function editsBetween(before: OutgoingHttpHeaders, after: OutgoingHttpHeaders): HeaderEdits {
  const [was, is] = [before, after].map((headers) => new Map(Object.entries(headers)));
  return [...new Set([...was.keys(), ...is.keys()])]
    .filter((name) => textOf(was.get(name)) !== textOf(is.get(name)))
    .map((name) => {
      const earlier = KEPT_WHOLE.includes(name) ? undefined : textOf(was.get(name));
      return [name, handlersPart(is.get(name), earlier)];
    });
}

/** The value that the edits give a header. */
export function editedValue(edits: HeaderEdits, name: string): string | undefined {
  const value = edits.find(([edited]) => edited === name)?.[1] ?? undefined;
  return typeof value === 'object' ? value.join(', ') : value;
}

/** The edits, less those that concern only the connection they were sent on. */
export function endToEnd(edits: HeaderEdits): HeaderEdits {
  const named = tokensOf(editedValue(edits, 'connection'));
  return edits.filter(([name]) => !HOP_BY_HOP.test(name) && !named.includes(name));
}

/** Lays the edits over the headers that middleware has set for this request. */
export function applyEdits(edits: HeaderEdits, sink: HeaderSink): void {
  for (const [name, value] of edits) {
    if (value === null) sink.removeHeader(name);
    else if (name === 'vary') sink.setHeader(name, joinVary(value, textOf(sink.getHeader(name))));
    else if (typeof value === 'string') sink.setHeader(name, filledIn(value, name, sink));
    else sink.setHeader(name, value.map((line) => filledIn(line, name, sink)).filter(Boolean));
  }
}

/** Takes back whatever was done to the headers since they were `earlier`. */
export function restoreHeaders(
  sink: HeaderSink,
  current: OutgoingHttpHeaders,
  earlier: OutgoingHttpHeaders,
): void {
  for (const [name] of editsBetween(earlier, current)) {
    const value = Object.hasOwn(earlier, name) ? earlier[name] : undefined;
    sink.removeHeader(name);
    if (value !== undefined) sink.setHeader(name, Array.isArray(value) ? value : String(value));
  }
}

export function joinVary(first: Lines, second: string | undefined): string {
  const lines = [first].flat();
  const known = tokensOf(lines.join());
  return [...lines, ...tokensOf(second).filter((name) => !known.includes(name))].join(', ');
}

function handlersPart(value: OutgoingHttpHeader | undefined, earlier = ''): Lines | null {
  if (value === undefined) return null;
  if (!Array.isArray(value)) return withPlaceholder(String(value), earlier);
  const lines = value.map((line) => withPlaceholder(String(line), earlier));
  // The earlier part may itself have been several lines.
  const joined = withPlaceholder(lines.join(', '), earlier);
  return joined === lines.join(', ') ? lines : joined;
}

/** The earlier value counts only where it stands whole: "12" does not add to "1". */
function withPlaceholder(line: string, earlier: string): string {
  if (earlier === '') return line;
  const isClosed = /[,;]\s*$/.test(earlier);
  for (let at = line.indexOf(earlier); at >= 0; at = line.indexOf(earlier, at + 1)) {
    const end = at + earlier.length;
    const endsWhole = isClosed || SEPARATOR_OR_END.test(line.charAt(end));
    if (endsWhole && SEPARATOR_OR_END.test(line.charAt(at - 1))) {
      return line.slice(0, at) + EARLIER + line.slice(end);
    }
  }
  return line;
}

function filledIn(line: string, name: string, sink: HeaderSink): string {
  if (!line.includes(EARLIER)) return line;
  const earlier = textOf(sink.getHeader(name));
  return earlier ? line.replace(EARLIER, () => earlier) : line.replace(EARLIER_WITH_SEPARATOR, '');
}
