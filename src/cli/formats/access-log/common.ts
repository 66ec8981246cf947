/**
 * The Common Log Format of nginx, Apache, Traefik and morgan, and the formats that add to it, such as
 * `combined`.
 *
 *     client ident user [time] "request" status size
 */
import { isIP } from 'node:net';
import { unwrap } from './containers.js';
import { type Dialect, type Entry, fromRequestLine, fromUrl } from './entry.js';
import { followsClient, holdsClients, hostName, isDomainName } from './hosts.js';

/** The time, and any fields between it and the request. */
const BEFORE_REQUEST = /\s\[([^[\]]+)\]\s([^"[\]]*)"/;
/** The request line, the status and the size. A doubled quote means that this is a cell of CSV. */
const FROM_REQUEST = /^(?!"[A-Z])(.*?)"\s+(\d{3}|-)\s+(\d{1,15}|-)(?:\s|$)/;
const WITH_PORT = /:\d+$/;

/** Where a format can add the virtual host, the likeliest first. */
const PLACES = [
  'first',
  'inPlaceOfIdent',
  'afterUser',
  'afterTime',
  'laterAfterTime',
  'beforeDashes',
] as const;

interface Line {
  entry: Entry;
  /** The client's address. */
  client?: string;
  hosts: Partial<Record<(typeof PLACES)[number], string>>;
}

export const commonLog: Dialect = {
  name: 'in the common or combined format',
  parser(opening) {
    const places = placesOfHost(opening.flatMap((text) => parse(text) ?? []));
    return (text) => {
      const line = parse(text);
      if (line === undefined) return undefined;
      const { entry, hosts } = line;
      const logged = places.map((place) => hosts[place]).find(hostName);
      // With a port, the field is surely the server's. Otherwise a whole URL is better evidence.
      entry.host = logged && WITH_PORT.test(logged) ? logged : (entry.host ?? logged);
      return entry;
    };
  },
};

/** Leaves out the places that hold clients' names, and puts last those that may. */
function placesOfHost(sample: Line[]): (typeof PLACES)[number][] {
  return PLACES.map((place) => ({
    place,
    sightings: sample.map(({ hosts, client }) => ({ value: hosts[place], client })),
  }))
    .filter(({ sightings }) => !holdsClients(sightings))
    .sort((a, b) => Number(followsClient(a.sightings)) - Number(followsClient(b.sightings)))
    .map(({ place }) => place);
}

function parse(line: string): Line | undefined {
  const { text } = unwrap(line);
  const start = BEFORE_REQUEST.exec(text);
  const rest = start && FROM_REQUEST.exec(text.slice(start.index + start[0].length));
  if (!rest) return undefined;
  const [, request, status, size] = rest;
  const [, time, between] = start;
  const { method, target: url } = fromRequestLine(request);
  const { host, target } = fromUrl(url);
  const before = text.slice(0, start.index).trim().split(/\s+/, 5);
  const hosts = hostsBeforeTime(before);
  if (between !== '')
    [hosts.afterTime, hosts.laterAfterTime] = between.split(/\s/).filter(isDomainName);
  return {
    // A dash is no response at all, and no body.
    entry: {
      method,
      target,
      host,
      time,
      status: status.replace('-', '0'),
      size: size.replace('-', '0'),
    },
    client: before.slice(0, 2).findLast(isAddress),
    hosts,
  };
}

function hostsBeforeTime(fields: string[]): Line['hosts'] {
  const [first, second = '', third, fourth] = fields;
  // vhost_combined: host client ident user. A proxy may put forwarded addresses first instead.
  if (isAddress(second)) return { first };
  if (isDomainName(second) && (fields.length === 3 || WITH_PORT.test(second))) {
    // lighttpd: client host user.
    return { inPlaceOfIdent: second };
  }
  if (fourth === undefined) return {};
  if (second !== '-') return isDomainName(second) || third === '-' ? { first } : {};
  if (isDomainName(fourth)) return { afterUser: fourth };
  return third === '-' && fourth === '-' ? { beforeDashes: first } : {};
}

function isAddress(field: string): boolean {
  return isIP(field.split(',', 1)[0]) !== 0;
}
