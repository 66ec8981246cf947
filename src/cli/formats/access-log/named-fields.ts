/** Finds an entry's fields by their names, in the logs that name them: JSON, W3C and tables. */
import type { ColumnNames } from '../columns.js';
import { type Entry, fromRequestLine, fromUrl } from './entry.js';
import { holdsClients } from './hosts.js';

/**
 * The names of each field, the most trusted first. Case, punctuation and nesting do not count, so
 * `request_uri` is also Caddy's `request.uri`. A bare `hostname` is not here: in pino it is the machine.
 */
const NAMES = {
  method: 'cs-method method verb',
  target: 'request_uri RequestPath req.uri originalUrl cs-uri url.original url.full url',
  requestLine: 'request request_line',
  /** These may lack the query. */
  path: 'cs-uri-stem url.path uri path',
  query: 'cs-uri-query args query_string url.query query',
  // CloudFront's cs(Host) is the distribution, and x-host-header is what the client asked for.
  host: 'x-host-header cs-host http_host vhost virtual_host url.domain host req.hostname request.hostname headers.host authority server_name RequestAddr',
  tenant: 'tenant tenant_id',
  status:
    'DownstreamStatus sc-status status status_code response_code response OriginStatus upstream_status code',
  size: 'body_bytes_sent body_sent.bytes DownstreamContentSize sc-bytes body.bytes size bytes_sent bytes response_length content_length res.headers.content-length response.headers.content-length sc-content-len OriginContentSize',
  time: 'StartUTC time_iso8601 timestamp timestamp_ms ts msec time_local datetime start_time time',
  date: 'date-local date',
  id: 'reqId request_id',
};
const REQUEST = ['req', 'request'];
const RESPONSE = ['res', 'resp', 'response'];
/** The prefixes that a field's name may have. `response.size` outranks `size`, and `request.size` is no size. */
const SIDES: Partial<Record<Field, string[]>> = {
  method: REQUEST,
  target: REQUEST,
  path: REQUEST,
  query: REQUEST,
  host: REQUEST,
  status: RESPONSE,
  size: RESPONSE,
};
/** Objects in which loggers nest all the fields, such as Elastic's `http` and winston's `meta`. */
const PARENTS = [
  '',
  ...'http httprequest meta message fields data log json access nginx nginxaccess'.split(' '),
];

/** The names of the client's address. */
const CLIENT = /^(c|client|remote|src|source)?(ip|addr|address)$|^(client|remote)(host)?$/;
/** The names that parsers of the Common Log Format give its second and third fields. */
const IDENT = /^(ident|identity|logname|remotelogname|rfc931|authuser)$/;

export type Field = keyof typeof NAMES;
export type Values = Partial<Record<Field, string>>;

/** What each field of `--columns` is in a log. */
export const FIELD_OF_COLUMN: Partial<Record<keyof ColumnNames, Field>> = {
  key: 'target',
  tenant: 'tenant',
  size: 'size',
  time: 'time',
  op: 'method',
  status: 'status',
  host: 'host',
};

/** A value that does not fit is something else under the same name, such as `"status": "info"`. */
const PATTERNS: Partial<Record<Field, RegExp>> = { status: /^\d{1,3}$/, size: /^\d{1,15}$/ };

export interface Meaning {
  field: Field;
  /** Of two names for one field, the lower wins. */
  rank: number;
}

export function plainName(name: string): string {
  return name.toLowerCase().replace(/[\s_.@()"-]/g, '');
}

function plainNamesOf(field: Field): string[] {
  const names = NAMES[field].split(' ').map(plainName);
  const sides = SIDES[field] ?? [];
  return [...names.flatMap((name) => sides.map((side) => side + name)), ...names];
}

/** The meaning of each usual name, as `plainName` writes it. */
export const MEANINGS: ReadonlyMap<string, Meaning> = new Map(
  PARENTS.flatMap((parent) =>
    (Object.keys(NAMES) as Field[]).flatMap((field) =>
      plainNamesOf(field).map((name) => [parent + name, field] as const),
    ),
  )
    .map(([name, field], rank) => [name, { field, rank }] as const)
    .reverse(),
);

/** The meanings of the names in one log, given `--columns` and the log's first records. */
export function meaningsFor(
  columns: ColumnNames,
  sample: Record<string, unknown>[],
): Map<string, Meaning> {
  const meanings = new Map(MEANINGS);
  if (isHostTheClient(sample)) meanings.delete('host');
  for (const [column, name] of Object.entries(columns)) {
    const field = FIELD_OF_COLUMN[column as keyof ColumnNames];
    if (field === undefined) continue;
    for (const [usual, meaning] of meanings) if (meaning.field === field) meanings.delete(usual);
    if (name !== '') meanings.set(plainName(name), { field, rank: -1 });
  }
  return meanings;
}

/** A bare `host` is the site in nginx's terms, but the client in those of the Common Log Format. */
function isHostTheClient(sample: Record<string, unknown>[]): boolean {
  const records = sample.map(
    (record) => new Map(Object.entries(record).map(([name, value]) => [plainName(name), value])),
  );
  const names = [...new Set(records.flatMap((record) => [...record.keys()]))];
  const client = names.find((name) => CLIENT.test(name));
  // Fluentd's parser of Apache's logs leaves the ident out, and calls the status `code`.
  const isCommonLog =
    names.some((name) => IDENT.test(name)) || (names.includes('user') && names.includes('code'));
  if (isCommonLog && client === undefined) return true;
  const textOf = (value: unknown): string | undefined =>
    typeof value === 'string' ? value : undefined;
  return holdsClients(
    records.map((record) => ({
      value: textOf(record.get('host')),
      client: textOf(client && record.get(client)),
    })),
  );
}

/** The best value so far for each field of one line. */
export class NamedFields {
  private readonly values: Values = {};
  private readonly ranks: Partial<Record<Field, number>> = {};

  offer({ field, rank }: Meaning, value: string): void {
    if (value === '' || value === '-' || PATTERNS[field]?.test(value) === false) return;
    if (rank >= (this.ranks[field] ?? Infinity)) return;
    this.values[field] = value;
    this.ranks[field] = rank;
  }

  toEntry(): Entry {
    return entryOf(this.values);
  }
}

export function entryOf(values: Values): Entry {
  const { method, target, requestLine, path, query, host, date, time } = values;
  const { tenant, status, size, id } = values;
  // Some logs give the name `request` to the path alone.
  const request =
    requestLine?.[0] === '/' ? { target: requestLine, method } : fromRequestLine(requestLine ?? '');
  const url = target ?? (request.target || path);
  const hasQuery = query === undefined || url === undefined || url.includes('?');
  const place =
    url === undefined ? undefined : fromUrl(hasQuery ? url : `${url}?${query.replace(/^\?/, '')}`);
  const isTimeOfDay = time !== undefined && /^\d\d?:/.test(time);
  return {
    time: isTimeOfDay ? date && `${date} ${time}` : (time ?? date),
    method: method ?? (request.method || undefined),
    target: place?.target,
    host: host ?? place?.host,
    tenant,
    status,
    size,
    id,
  };
}
