/**
 * Tells the virtual host, which is a tenant, from the client's address or host name, which is not.
 * Logs put both in the same places, so a field is judged by all its values in the opening lines.
 */

const HOST = /^([\p{L}\d][\p{L}\d_.-]*?)\.?(?::\d+)?$/u;
/** An IPv4 address, perhaps with its end masked. `HOST` lets no IPv6 address through. */
const ADDRESS = /^\d[\d.x]*$/;
const DOMAIN_NAME = /^[\w.-]+\.[a-z][a-z\d-]*\.?(:\d+)?$/i;
const IPV4 = /^\d+\.\d+\.\d+\.\d+$/;
/** A field of clients has at least this many different addresses beside as many names. */
const LEAST_MIX = 3;

/** One line's value of a field that may be the host, and the client's address if the line gives it. */
export interface Sighting {
  value?: string;
  client?: string;
}

/** A host's name without its port, or `undefined` for an address or the `unknown` that stands for one. */
export function hostName(text: string | undefined): string | undefined {
  const name = HOST.exec(text ?? '')?.[1].toLowerCase();
  return name === undefined || name === 'unknown' || ADDRESS.test(name) ? undefined : name;
}

/** A field whose meaning is unknown is taken for a host only if it has a domain. */
export function isDomainName(text = ''): boolean {
  return DOMAIN_NAME.test(text);
}

/**
 * Whether a field holds the results of reverse DNS lookups. A lookup that fails leaves the client's
 * address, and one that succeeds often gives a name made from that address.
 */
export function holdsClients(sightings: Sighting[]): boolean {
  const valuesWhere = (test: (value: string, client?: string) => boolean): number =>
    new Set(sightings.flatMap(({ value, client }) => (value && test(value, client) ? value : [])))
      .size;
  if (sightings.some(({ client = '' }) => IPV4.test(client))) {
    // A server that calls itself is its own client, so one bare address proves nothing.
    return (
      valuesWhere((value, client) => isDomainName(value) && spellsAddress(value, client)) > 0 ||
      valuesWhere((value, client) => value === client && !value.startsWith('127.')) > 1
    );
  }
  const addresses = valuesWhere((value) => IPV4.test(value));
  return addresses >= LEAST_MIX && valuesWhere(isDomainName) >= LEAST_MIX;
}

/** As `host-192-0-2-7.example.net` and `7.2.0.192.example.net` both spell 192.0.2.7. */
function spellsAddress(name: string, address = ''): boolean {
  if (!IPV4.test(address)) return false;
  const numbers = `.${name.match(/\d+/g)?.map(Number).join('.')}.`;
  const reversed = address.split('.').reverse().join('.');
  return numbers.includes(`.${address}.`) || numbers.includes(`.${reversed}.`);
}

/** Whether each of several values goes with a client of its own. Sites can do so too, by chance. */
export function followsClient(sightings: Sighting[]): boolean {
  const known = sightings.filter(({ value, client }) => value && client);
  const distinct = (of: (sighting: Sighting) => unknown): number => new Set(known.map(of)).size;
  const pairs = distinct(({ value, client }) => `${value} ${client}`);
  return (
    pairs > 1 &&
    pairs === distinct(({ value }) => value) &&
    pairs === distinct(({ client }) => client)
  );
}
