/** What one line of an access log says, in any dialect, and what a cache of responses would make of it. */
import type { Row } from '../../traces/request.js';
import { toName } from '../cells.js';
import type { ColumnNames } from '../columns.js';
import type { Findings } from '../format.js';
import { hostName } from './hosts.js';

/** Each field is as it was written, and is absent if the line lacks it. */
export interface Entry {
  time?: string;
  method?: string;
  /** The path, with its query. */
  target?: string;
  host?: string;
  /** Present if the log names tenants. Otherwise each host is a tenant. */
  tenant?: string;
  status?: string;
  size?: string;
  /** Whether the server left the query out of `target`. */
  lacksQuery?: boolean;
  /** The request's id, in a log that has several lines for each request. */
  id?: string;
  /** Whether the line is sure to be the first about its request. */
  isArrival?: boolean;
}

/** One way to write an access log. */
export interface Dialect {
  /** Words to follow "an access log", and "a line must be". */
  name: string;
  hasColumns?: boolean;
  maxLineLength?: number;
  /** Whether the opening is something else that only parses as this dialect. */
  rulesOut?(opening: string[], columns: ColumnNames): boolean;
  /** `opening` is the lines at the start of the log. */
  parser(opening: string[], columns: ColumnNames): Parser;
}

/** Gives `undefined` for a stray line, and `null` for a part of the format that is no entry. */
export type Parser = (line: string) => Entry | null | undefined;

const REQUEST_LINE = /^([A-Z]+) (.+?)(?: HTTP\/[\d.]+)?$/;
const ABSOLUTE_URL = /^(?:https?|wss?|ftp):\/\/([^/?#]*)\/?(.*)/i;
const READING_METHODS = ['GET', 'HEAD'];
/** RFC 9111 has a cache drop its response when one of these succeeds. */
const CHANGING_METHODS = ['POST', 'PUT', 'PATCH', 'DELETE'];
const OK = 200;
const PARTIAL_CONTENT = 206;
const NOT_MODIFIED = 304;

/** Reads `GET /a HTTP/1.1`. Whatever else a client sent has an empty method and target. */
export function fromRequestLine(line: string): { method: string; target: string } {
  const [, method = '', target = ''] = REQUEST_LINE.exec(line) ?? [];
  return { method, target };
}

/** Splits a whole URL into its host and its path. A path is left as it is. */
export function fromUrl(url: string): { host?: string; target: string } {
  const match = ABSOLUTE_URL.exec(url);
  return match === null ? { target: url } : { host: match[1], target: `/${match[2]}` };
}

/** The row for a request, or none if a cache has no part in it. What was assumed goes into `findings`. */
export function rowsOfEntry(entry: Entry, timeMs: number | undefined, findings: Findings): Row[] {
  const row = toRow(entry, timeMs);
  if (typeof row === 'string') {
    findings.passOver(row);
    return [];
  }
  if (entry.status === undefined) findings.requestsWithNoStatus++;
  if (entry.lacksQuery) findings.requestsWithNoQuery++;
  return [row];
}

/** The row, or else the reason why a cache has no part in the request. With no status, it succeeded. */
function toRow(entry: Entry, timeMs: number | undefined): Row | string {
  if (!entry.target) return 'bad request';
  const method = entry.method?.toUpperCase() ?? 'GET';
  const status = Number(entry.status ?? OK);
  const isRead = READING_METHODS.includes(method);
  if (!isRead && !CHANGING_METHODS.includes(method)) return method;
  const hasSucceeded = (status >= OK && status < (isRead ? 300 : 400)) || status === NOT_MODIFIED;
  if (!hasSucceeded) return `status ${status}`;

  const isWhole = method === 'GET' && status !== PARTIAL_CONTENT && status !== NOT_MODIFIED;
  const host = hostName(entry.host);
  const path = toName('key', entry.target);
  return {
    timeMs,
    tenant: entry.tenant === undefined ? host : toName('tenant', entry.tenant),
    // One tenant's hosts may have equal paths.
    key: entry.tenant === undefined || host === undefined ? path : `${path}\n${host}`,
    size: isWhole && entry.size !== undefined ? Number(entry.size) : undefined,
    op: isRead ? 'get' : 'delete',
    ttlMs: Infinity,
  };
}
