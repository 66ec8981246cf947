/** Requests and responses as the shared core sees them, whichever framework they came from. */
import type { OutgoingHttpHeader, OutgoingHttpHeaders } from 'node:http';
import type { Socket } from 'node:net';
import type { Fields } from './fields.js';

export interface RequestHead {
  readonly method: string;
  readonly isSecure: boolean;
  /** In lower case, with the port if there is one. */
  readonly host: string;
  /** The path and query as they were sent: a router may tell `/a/../b` from `/b`. */
  readonly target: string;
  /** Whatever else is known to have chosen the handler, such as a rewritten URL. */
  readonly route?: string;
  readonly headers: Fields;
  readonly hasBody: boolean;
  /** Node's socket, if the request is known to have come by one. */
  readonly socket?: Socket;
}

/** How a Fastify handler gave its body, and so how `onSend` hooks expect to be given it. */
export type BodyForm = 'none' | 'text' | 'bytes' | 'stream' | 'web-stream' | 'response';

export type Lines = string | readonly string[];

/** Each header that the handler set, and `null` for each that it removed. See `header-edits.ts`. */
export type HeaderEdits = readonly (readonly [name: string, value: Lines | null])[];

/** The handler's own part of a head, which is the part that is stored. */
export interface HandlerHead {
  readonly status: number;
  readonly edits: HeaderEdits;
  readonly form?: BodyForm;
}

/** A head as the client is sent it, which decides whether the response may be stored. */
export interface SentHead {
  readonly status: number;
  readonly headers: Fields;
}

/** For how long, and to whom, a stored response may be served. */
export interface Terms {
  /** The age at which it turns stale. */
  readonly lifetimeMs: number;
  /** For how long after that it is served while it is refreshed, and in place of an error. */
  readonly whileRevalidateMs: number;
  readonly ifErrorMs: number;
  /** Whether a client may have it stale for the asking. */
  readonly isStaleOnRequest: boolean;
  /** The age at which it leaves the cache. */
  readonly finalAgeMs: number;
  /** The request's headers that choose it, in order. */
  readonly vary: readonly string[];
  readonly tags: readonly string[];
}

export interface StoredResponse extends HandlerHead, Terms {
  /** Shared by all hits, so it must never reach code that could change it. */
  readonly body: Buffer;
}

/** A stored response at one moment. */
export interface Found {
  readonly response: StoredResponse;
  readonly ageMs: number;
}

/** Follows a body from the handler to the client. */
export interface BodyObserver {
  /** Whether it still has a use for chunks. */
  readonly wantsBody: boolean;
  /** The chunk is borrowed for the length of the call. */
  chunk(data: Uint8Array | string, encoding?: BufferEncoding): void;
  /** The handler has finished. A promise settles, without fail, within the same turn of the loop. */
  end(): Promise<void> | void;
  /** The client has left, or the body broke off. The handler may still be running. */
  abort(cause?: unknown): void;
}

/** Follows a whole response. */
export interface Observer extends BodyObserver {
  head(own: HandlerHead, sent: SentHead): void;
  /** The handler threw, and there will be no response. */
  fail(cause?: unknown): void;
}

/** The part of a framework's response that holds its headers. Names are in lower case. */
export interface HeaderSink {
  getHeader(name: string): OutgoingHttpHeader | undefined;
  setHeader(name: string, value: string | string[]): unknown;
  removeHeader(name: string): unknown;
}

/** Gathers headers to hand over all at once, which is faster. They lie over those of `under`. */
export class HeaderBatch implements HeaderSink {
  readonly headers: Record<string, string | string[]> = {};

  constructor(private readonly under?: HeaderSink) {}

  getHeader(name: string): OutgoingHttpHeader | undefined {
    return Object.hasOwn(this.headers, name) ? this.headers[name] : this.under?.getHeader(name);
  }

  setHeader(name: string, value: string | string[]): void {
    this.headers[name] = value;
  }

  removeHeader(name: string): void {
    delete this.headers[name];
    this.under?.removeHeader(name);
  }
}

export function textOf(header: OutgoingHttpHeader | null | undefined): string | undefined {
  if (header === undefined || header === null) return undefined;
  return Array.isArray(header) ? header.join(', ') : String(header);
}

export function fieldsOf(headers: OutgoingHttpHeaders): Fields {
  return Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, textOf(value)]));
}

/** This cache's member of `Cache-Status` (RFC 9211). */
export function cacheStatus(parameters: string): string {
  return `Memshare; ${parameters}`;
}

/** It comes after the members of caches further upstream. */
export function addCacheStatus(sink: HeaderSink, parameters: string): void {
  const upstream = textOf(sink.getHeader('cache-status'));
  sink.setHeader('cache-status', (upstream ? `${upstream}, ` : '') + cacheStatus(parameters));
}
