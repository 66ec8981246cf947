/** Requests and responses as the shared core sees them, whichever framework they came from. */
import type { OutgoingHttpHeader } from 'node:http';

/** Header fields by lower-case name. Repeated lines are joined with commas. */
export type Fields = ReadonlyMap<string, string>;

export interface RequestHead {
  readonly method: string;
  readonly isSecure: boolean;
  /** In lower case, with the port if there is one. */
  readonly host: string;
  /** The path and query as they were sent: a router may tell `/a/../b` from `/b`. */
  readonly target: string;
  readonly headers: Fields;
}

export interface ResponseHead {
  readonly status: number;
  /** What the client is sent. These decide whether the response may be stored. */
  readonly headers: Fields;
  /**
   * What the handler made of the headers, with `null` for each that it removed. These are stored.
   * Earlier middleware runs for a hit too, and sets the rest afresh.
   */
  readonly changes: ReadonlyMap<string, string | null>;
}

/** Follows a response from the handler to the client. */
export interface Observer {
  /** Whether it still has a use for chunks. */
  readonly wantsBody: boolean;
  head(response: ResponseHead): void;
  /** The chunk is borrowed for the length of the call. */
  chunk(data: Uint8Array | string, encoding?: BufferEncoding): void;
  /** The handler has finished. */
  end(): void;
  /** The client has left, or the body broke off. The handler may still be running. */
  abort(): void;
  /** The handler threw, and there will be no response. */
  fail(): void;
}

export function fieldsOf(
  headers: Iterable<[string, OutgoingHttpHeader | undefined]>,
): Map<string, string> {
  const fields = new Map<string, string>();
  for (const [name, value] of headers) {
    if (value !== undefined) fields.set(name, [value].flat().join(', '));
  }
  return fields;
}

/** The members of a list of case-insensitive tokens, such as `Vary`. */
export function tokensOf(value = ''): string[] {
  const tokens = value.split(',').map((token) => token.trim().toLowerCase());
  return [...new Set(tokens)].filter((token) => token !== '');
}

/** Adds this cache's member to `Cache-Status` (RFC 9211), after those of caches further upstream. */
export function cacheStatus(upstream: string | null | undefined, parameters: string): string {
  return `${upstream ? `${upstream}, ` : ''}Memshare; ${parameters}`;
}
