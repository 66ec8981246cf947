/** Streams the requests of a CSV trace: `time,tenant,key,size`, and perhaps `op` and `ttl`. */
import { type CsvError, parse } from 'csv-parse';
import { findHeader, type Header } from './header.js';
import { InputError } from '../input-error.js';
import type { Request } from './request.js';
import { hasIsoTime, toRequest } from './row.js';
import { type ReadOptions, readText } from './text-file.js';

export type { Request };

export interface TraceOptions extends ReadOptions {
  onHeader?: (header: Header) => void;
}

const HEADER_SEARCH_CHARACTERS = 16 * 1024;
/** Without a bound, one unclosed quote would draw the rest of the file into memory. */
const MAX_ROW_BYTES = 1024 * 1024;
const LINE_BREAK = /\r\n|\r|\n/g;
const CSV_FAULTS: Record<string, string> = {
  CSV_QUOTE_NOT_CLOSED: 'a quote is opened and never closed',
  CSV_MAX_RECORD_SIZE: 'the row is longer than 1 MiB; is a quote left open?',
};

/** The requests of a trace file, gzipped or not. A fault throws an `InputError` that names its line. */
export async function* readTrace(path: string, options: ReadOptions = {}): AsyncGenerator<Request> {
  for await (const batch of readBatches(path, options)) yield* batch;
}

/** Like `readTrace`, but many requests at a time: a promise for each costs more than a cache hit. */
export async function* readBatches(
  path: string,
  options: TraceOptions = {},
): AsyncGenerator<Request[]> {
  const chunks = readText(path, options);
  try {
    const opening = await readOpening(chunks);
    const header = findHeader(opening);
    options.onHeader?.(header);
    const parser = new RowParser(header);
    yield await parser.write(opening.slice(header.endOffset));
    for await (const chunk of chunks) yield await parser.write(chunk);
    yield await parser.end();
  } catch (error) {
    throw error instanceof InputError ? new InputError(`${path}: ${error.message}`) : error;
  } finally {
    await chunks.return(undefined);
  }
}

async function readOpening(chunks: AsyncIterator<string, void>): Promise<string> {
  let text = '';
  while (text.length < HEADER_SEARCH_CHARACTERS) {
    const { done, value } = await chunks.next();
    if (done) break;
    text += value;
  }
  return text;
}

/** Takes the text below the header in pieces, and answers each with the rows that it completes. */
class RowParser {
  private readonly csv;
  private readonly rows: string[][] = [];
  /** Where the next row starts. csv-parse's own count takes a quoted CRLF for two lines. */
  private line: number;
  private hasIsoTimes?: boolean;

  constructor(private readonly header: Header) {
    this.line = header.line + 1;
    this.csv = parse({
      delimiter: header.delimiter,
      record_delimiter: ['\n', '\r\n', '\r'],
      max_record_size: MAX_ROW_BYTES,
      relax_column_count: true,
      relax_quotes: true,
      trim: true,
    });
    this.csv.on('data', (cells: string[]) => this.rows.push(cells));
    // Errors are taken from the callbacks of `write` and `end`.
    this.csv.on('error', () => {});
  }

  write(text: string): Promise<Request[]> {
    return this.collect((done) => this.csv.write(text, done));
  }

  end(): Promise<Request[]> {
    return this.collect((done) => this.csv.end(done));
  }

  private async collect(feed: (done: (fault?: unknown) => void) => void): Promise<Request[]> {
    const fault = (await new Promise(feed)) as CsvError | undefined;
    const requests: Request[] = [];
    try {
      for (const cells of this.rows.splice(0)) {
        if (cells.some(Boolean)) requests.push(this.read(cells));
        this.line += linesIn(cells);
      }
      if (fault) throw new InputError(CSV_FAULTS[fault.code] ?? 'a quote is out of place');
    } catch (error) {
      throw new InputError(`line ${this.line}: ${(error as Error).message}`);
    }
    return requests;
  }

  private read(cells: string[]): Request {
    const request = toRequest(cells, this.header);
    const isIso = hasIsoTime(cells, this.header);
    this.hasIsoTimes ??= isIso;
    if (isIso === this.hasIsoTimes) return request;
    throw new InputError(`time must be ${isIso ? 'in seconds' : 'an ISO time'}, like those above`);
  }
}

function linesIn(cells: string[]): number {
  return cells.reduce((lines, cell) => lines + (cell.match(LINE_BREAK)?.length ?? 0), 1);
}
