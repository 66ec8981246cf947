/** A JSON object on each line, as nginx, Caddy, Traefik, pino and others write it. */
import { InputError, printable } from '../../input-error.js';
import { candidatesFor, type ColumnNames } from '../columns.js';
import { objectIn, withoutBulk } from '../json.js';
import { MAX_LINE_LENGTH, MAX_LONG_LINE_LENGTH } from '../lines.js';
import { unwrap } from './containers.js';
import type { Dialect, Entry } from './entry.js';
import {
  FIELD_OF_COLUMN,
  type Meaning,
  meaningsFor,
  NamedFields,
  plainName,
} from './named-fields.js';

/** An object with one of these is a row of a cache's own trace, even if it has a status. */
const TRACE_COLUMNS = ['key', 'op', 'ttl', 'ttl_ms'];
/** Caddy's `console` format has a time, a level, the logger and a message before the object. */
const CADDY_CONSOLE = /^([^\t]+)\t\w+\thttp\.log\.access\S*\t[^\t]*\t(?=\{)/;
/** Caddy's other loggers repeat the request that they speak of. */
const CADDY_OTHER_LOGGER = /^http\.(?!log\.access)/;
const MAX_DEPTH = 5;
const MAX_KNOWN_NAMES = 10_000;
/** No field has a longer name. */
const MAX_NAME_LENGTH = 256;

export const jsonLog: Dialect = {
  name: 'in JSON',
  hasColumns: true,
  maxLineLength: MAX_LONG_LINE_LENGTH,
  rulesOut(opening, columns) {
    if (columns.status === '') return true;
    const reader = new EntryReader(columns, []);
    const isLog = columns.status ? Boolean : showsAccessLog;
    return !opening.some((line) => isLog(reader.read(line)));
  },
  parser(opening, columns) {
    const objects = opening.flatMap((line) => parse(line) ?? []).map(({ object }) => object);
    const reader = new EntryReader(columns, objects);
    const sample = opening.flatMap((line) => reader.read(line) ?? []);
    reader.checkColumnsWereSeen();
    // A program's other messages can name a URL too, but lack what its requests have.
    const needsMethod = sample.some(({ entry }) => entry.method !== undefined);
    const needsStatus = sample.some(({ entry }) => entry.status !== undefined);
    return (line) => {
      const entry = reader.read(line)?.entry;
      if (entry?.target === undefined) return entry && { ...entry, time: undefined };
      const lacksStatus = needsStatus && entry.status === undefined && entry.id === undefined;
      return lacksStatus || (needsMethod && entry.method === undefined) ? {} : entry;
    };
  },
};

interface Line {
  object: Record<string, unknown>;
  entry: Entry;
}

/** A flat object with a URL and no status is left to be read as a row of a table. */
function showsAccessLog(line: Line | undefined): boolean {
  if (line?.entry.target === undefined) return false;
  const { object, entry } = line;
  if (TRACE_COLUMNS.some((name) => name in object)) return false;
  const isRow = candidatesFor('key', Object.keys(object), {}).length > 0;
  return Number(entry.status) >= 100 || (entry.method !== undefined && !isRow);
}

/**
 * nginx fills in a template, and the result is not always JSON. Without `escape=json` it writes bytes
 * as `\x22`, and a variable with no value leaves a dash or nothing where a number was meant. A
 * template may also end in a comma, as the lines of an array do.
 */
function mended(json: string): string {
  return json
    .replace(/^\[|[,\]]$/g, '')
    .replace(/\\x(?=[\dA-F]{2})/g, '%')
    .replace(/":\s*-?(?=\s?[,}])/g, '":null');
}

/** The object in a line, and what the text around it says. */
function parse(
  line: string,
): { object: Line['object']; time?: string; source?: string } | undefined {
  const { text, time, source } = unwrap(withoutBulk(line));
  const [prefix = '', consoleTime = time] = CADDY_CONSOLE.exec(text) ?? [];
  const json = text.slice(prefix.length);
  const isMendable = json.length <= MAX_LINE_LENGTH && /^\[?\{/.test(json);
  const object = objectIn(json) ?? (isMendable ? objectIn(mended(json)) : undefined);
  return object && { object, time: consoleTime, source };
}

class EntryReader {
  private readonly meanings: Map<string, Meaning>;
  /** The pairs of `--columns` whose property no line has had yet, by its plain name. */
  private readonly unseen = new Map<string, string>();
  /** Caches `plainName`, which would otherwise be most of the cost of a line. */
  private readonly plainNames = new Map<string, string>();

  constructor(columns: ColumnNames, sample: Line['object'][]) {
    this.meanings = meaningsFor(columns, sample);
    for (const [column, name] of Object.entries(columns)) {
      if (name !== '')
        this.unseen.set(column in FIELD_OF_COLUMN ? plainName(name) : '', `${column}=${name}`);
    }
  }

  read(line: string): Line | undefined {
    const parsed = parse(line);
    if (parsed === undefined) return undefined;
    const { object, time, source } = parsed;
    const { logger, msg, hostname, pid } = object;
    if (typeof logger === 'string' && CADDY_OTHER_LOGGER.test(logger)) return { object, entry: {} };

    const fields = new NamedFields();
    this.collect(object, '', 1, fields);
    const entry = fields.toEntry();
    entry.time ??= time;
    // Each process numbers its requests from 1.
    entry.id &&= JSON.stringify([source, hostname, pid, entry.id]);
    entry.isArrival = msg === 'incoming request';
    if (msg === 'request aborted') entry.status = '0';
    return { object, entry };
  }

  checkColumnsWereSeen(): void {
    for (const pair of this.unseen.values()) {
      throw new InputError(
        `this is an access log in JSON, and has nothing for --columns ${printable(pair)}`,
      );
    }
  }

  private collect(object: object, parent: string, depth: number, fields: NamedFields): void {
    for (const [key, value] of Object.entries(object) as [string, unknown][]) {
      if (key.length > MAX_NAME_LENGTH) continue;
      const name = parent + this.plain(key);
      if (typeof value === 'string' || typeof value === 'number') {
        const meaning = this.meanings.get(name);
        if (meaning === undefined) continue;
        fields.offer(meaning, String(value).trim());
        this.unseen.delete(name);
      } else if (typeof value === 'object' && value !== null && depth < MAX_DEPTH) {
        // A header is a list of its values in Caddy's logs.
        const inner = Array.isArray(value) ? { '': value[0] as unknown } : value;
        this.collect(inner, name, depth + 1, fields);
      }
    }
  }

  private plain(key: string): string {
    let name = this.plainNames.get(key);
    if (name === undefined) {
      if (this.plainNames.size === MAX_KNOWN_NAMES) this.plainNames.clear();
      this.plainNames.set(key, (name = plainName(key)));
    }
    return name;
  }
}
