/** The names under which things are stored. Different parts never join to the same name. */
import { createHash } from 'node:crypto';
import { directivesOf, type Fields, membersOf } from '../protocol/fields.js';
import type { RequestHead } from '../protocol/messages.js';

/** Invalidation ignores the scheme, so it drops the default ports of both. */
const DEFAULT_PORT = /:(?:80|443)?$/;

/** The key of a URL's response. Host and target are length-prefixed, since JSON is too slow for every hit. */
export function urlKey(request: RequestHead): string {
  const { isSecure, host, target } = request;
  const key = `http:${isSecure ? 's' : ''}${host.length},${target.length} ${host}${target}`;
  const others = otherPartsOf(request);
  return others.some((part) => part !== undefined) ? key + JSON.stringify(others) : key;
}

/** Behind a proxy, frameworks take the scheme and host from headers. HTTP/2 can state both twice. */
function otherPartsOf({ isSecure, host, route, headers }: RequestHead): unknown[] {
  return [
    route,
    headers.host === host || headers.host?.toLowerCase() === host ? undefined : headers.host,
    headers[':scheme'] === (isSecure ? 'https' : 'http') ? undefined : headers[':scheme'],
    headers['x-forwarded-proto'],
    headers['x-forwarded-host'],
    headers['x-forwarded-port'],
    headers['x-forwarded-prefix'],
    headers.forwarded === undefined ? undefined : forwardedSites(headers),
  ];
}

/** The tags of everything stored for a target on the request's site, whatever its scheme and variant. */
export function urlTags(request: RequestHead, target = request.target): string[] {
  const url = urlOf(target);
  const path = url === undefined ? target : url.pathname + url.search;
  return hostsOf(request).map((host) => `http:${JSON.stringify([host, path])}`);
}

/** The names of the request's site: the one that this server was asked by, and its public one. */
export function hostsOf({ host, headers }: RequestHead): string[] {
  const [port] = membersOf(headers['x-forwarded-port']);
  const hosts = [
    host,
    membersOf(headers['x-forwarded-host'])[0],
    forwardedSites(headers)
      ?.map((site) => directivesOf(site, ';').get('host'))
      .find(Boolean),
  ].filter((each) => typeof each === 'string');
  const atPort = port ? hosts.map((each) => `${each.replace(/:\d*$/, '')}:${port}`) : [];
  return [...new Set([...hosts, ...atPort].map(plainHost))];
}

export function plainHost(host: string): string {
  return host.toLowerCase().replace(DEFAULT_PORT, '');
}

/** Parses a request's target, a path or a whole URL, so that equal targets are spelled alike. */
export function urlOf(target: string, host = 'host'): URL | undefined {
  const url = target.startsWith('/') ? `http://${host}${target}` : target;
  return URL.canParse(url) ? new URL(url) : undefined;
}

export function digest(parts: readonly unknown[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('base64url');
}

/** The parts of `Forwarded` that name the site, for each proxy. The rest names the client. */
function forwardedSites({ forwarded }: Fields): string[] | undefined {
  const sites = membersOf(forwarded).map((element) =>
    membersOf(element, ';')
      .filter((pair) => /^(?:host|proto)\s*=/i.test(pair))
      .join(';'),
  );
  return sites.some(Boolean) ? sites : undefined;
}
