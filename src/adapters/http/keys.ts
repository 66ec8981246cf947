/** The names under which things are stored. Their parts are joined as JSON, so none can pose as another. */
import { createHash } from 'node:crypto';
import type { RequestHead } from './messages.js';

/** The parts of `Forwarded` that name the site. The rest names the client. */
const FORWARDED_SITE = /\b(?:host|proto)=[^;,]*/gi;

/** Carried by everything stored for a URL, whatever its scheme and variant. */
export function urlTag(host: string, target: string): string {
  return `http:${JSON.stringify([host, target])}`;
}

/** Behind a proxy, frameworks take the scheme and host from headers, so those are in the key too. */
export function urlKey({ isSecure, host, target, headers }: RequestHead): string {
  const forwarded = [
    headers.get('x-forwarded-proto'),
    headers.get('x-forwarded-host'),
    headers.get('x-forwarded-port'),
    headers.get('x-forwarded-prefix'),
    headers.get('forwarded')?.match(FORWARDED_SITE),
  ];
  const parts: unknown[] = [isSecure ? 'https' : 'http', host, target];
  if (forwarded.some((part) => part !== undefined)) parts.push(forwarded);
  return `http:${JSON.stringify(parts)}`;
}

/** Holds the names of the headers by which the URL's responses vary. */
export function varyKey(key: string): string {
  return `${key} vary`;
}

/** The values go in as a digest, since they may be credentials and keys reach listeners. */
export function variantKey(key: string, names: readonly string[], request: RequestHead): string {
  if (names.length === 0) return key;
  return `${key} ${digest(names.map((name) => [name, request.headers.get(name)]))}`;
}

export function digest(parts: readonly unknown[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('base64url');
}
