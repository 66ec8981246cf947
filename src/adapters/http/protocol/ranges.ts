/** Reads `Range` and `If-Range` (RFC 9110, 14). A server may always send the whole body instead. */
import { membersOf, timeOf, tokensOf } from './fields.js';
import { type HeaderSink, type RequestHead, textOf } from './messages.js';
import { isStrongDate } from './revalidation.js';

/** From `start` up to `end`, as for `subarray`. It is empty if the body has no such part. */
export interface ByteRange {
  readonly start: number;
  readonly end: number;
}

/** The part of a body that the request asks for, or `undefined` to send all of it. */
export function rangeOf(
  { method, headers }: RequestHead,
  lengthBytes: number,
  sink: HeaderSink,
): ByteRange | undefined {
  if (headers.range === undefined || method !== 'GET' || lengthBytes === 0) return undefined;
  if (tokensOf(textOf(sink.getHeader('accept-ranges'))).includes('none')) return undefined;
  if (headers['if-range'] !== undefined && !holds(headers['if-range'], sink)) return undefined;

  const ranges = membersOf(/^bytes=(.*)$/i.exec(headers.range)?.[1]);
  const [, first, last] = (ranges.length === 1 && /^(\d*)-(\d*)$/.exec(ranges[0])) || [];
  if (!first && !last) return undefined;
  if (!first) return { start: Math.max(0, lengthBytes - Number(last)), end: lengthBytes };
  if (last && Number(last) < Number(first)) return undefined;
  return {
    start: Number(first),
    end: last ? Math.min(Number(last) + 1, lengthBytes) : lengthBytes,
  };
}

/** Parts of two versions must never be joined, so only a strong validator will do. */
function holds(validator: string, sink: HeaderSink): boolean {
  const field = (name: string): string | undefined => textOf(sink.getHeader(name));
  if (validator.startsWith('"')) return validator === field('etag');
  const modified = field('last-modified');
  return timeOf(validator) === timeOf(modified) && isStrongDate(modified, field('date'));
}
