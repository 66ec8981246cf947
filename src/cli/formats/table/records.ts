/** Cuts the text below a table's header into records, each of them the cells of one row. */
import { type CsvError, parse } from 'csv-parse';
import { atLine, InputError } from '../../input-error.js';
import { LINE_BREAK, LineSplitter, lineTooLong, MAX_LINE_LENGTH } from '../lines.js';
import { alignedCells, misaligned, type Span, spansIn, WORDS } from './aligned.js';
import { cellsIn, type Header } from './header.js';

const ROW_TOO_LONG = 'the row is longer than 1 MiB; is a quote left open?';
const CSV_FAULTS: Record<string, string> = {
  CSV_QUOTE_NOT_CLOSED: 'a quote is opened and never closed',
  CSV_MAX_RECORD_SIZE: ROW_TOO_LONG,
};
/** What SQL clients and Markdown draw around the rows: a rule, or a count such as `(5 rows)`. */
const DECORATION = /^(?=.*[-=─]{3})[-=─+:|\s]+$|^\(\d+ rows?( affected)?\)$|^\d+ rows? in set\b/;

export interface TableRecord {
  /** The number of its first line. */
  line: number;
  cells: string[];
  /** Whether it is a last line with no line break, and so may have been cut off. */
  isUnfinished?: boolean;
  /** Whether it surely was. It then has no cells. */
  isCutOff?: boolean;
}

export function recordsOf(
  header: Header,
  texts: AsyncIterable<string>,
): AsyncIterable<TableRecord[]> {
  return header.spans
    ? alignedRecords(header, header.spans, texts)
    : new CsvRecords(header).read(texts);
}

/** The cells of one line, or none if it cannot be split. */
export function cellsUnder({ spans, delimiter }: Header, line: string): string[] {
  return spans ? (alignedCells(line, spans) ?? []) : cellsIn(line, delimiter);
}

export function isDecoration(cells: string[]): boolean {
  return !/^[a-z/]/i.test(cells[0]) && DECORATION.test(cells.join(' ').trim());
}

async function* alignedRecords(
  header: Header,
  spans: Span[],
  texts: AsyncIterable<string>,
): AsyncGenerator<TableRecord[]> {
  const splitter = new LineSplitter(MAX_LINE_LENGTH);
  let { line } = header;

  function recordOf(text: string, isUnfinished = false): TableRecord {
    line++;
    if (text.length > MAX_LINE_LENGTH) throw atLine(line, lineTooLong(MAX_LINE_LENGTH));
    const aligned = alignedCells(text, spans);
    if (aligned !== undefined) return { line, cells: aligned, isUnfinished };
    const words = spansIn(text, WORDS).map((span) => span.text);
    if (isDecoration(words)) return { line, cells: words };
    if (isUnfinished && words.length < spans.length) return { line, cells: [], isCutOff: true };
    throw atLine(line, misaligned(text, spans));
  }

  for await (const text of texts) yield splitter.linesIn(text).map((each) => recordOf(each));
  yield [recordOf(splitter.unfinished, true)];
}

class CsvRecords {
  private readonly parser;
  private readonly parsed: string[][] = [];
  /** Where the next record starts. csv-parse's own count takes a quoted CRLF for two lines. */
  private line: number;
  /** The characters so far of a record that has not ended. csv-parse's own bound counts no delimiters. */
  private openLength = 0;

  constructor({ delimiter, line }: Header) {
    this.line = line + 1;
    this.parser = parse({
      delimiter,
      record_delimiter: ['\n', '\r\n', '\r'],
      max_record_size: MAX_LINE_LENGTH,
      relax_column_count: true,
      relax_quotes: true,
      trim: true,
    });
    this.parser.on('data', (cells: string[]) => this.parsed.push(cells));
    // Errors are taken from the callbacks of `write` and `end`.
    this.parser.on('error', () => {});
  }

  async *read(texts: AsyncIterable<string>): AsyncGenerator<TableRecord[]> {
    // Only whole lines reach the parser, so that one which is too long is never parsed.
    const splitter = new LineSplitter(MAX_LINE_LENGTH);
    let wholeLines = this.line - 1;
    for await (const text of texts) {
      const lines = splitter.linesIn(text);
      const tooLong = lines.findIndex(({ length }) => length > MAX_LINE_LENGTH);
      if (tooLong >= 0) throw atLine(wholeLines + tooLong + 1, lineTooLong(MAX_LINE_LENGTH));
      if (lines.length === 0) continue;
      wholeLines += lines.length;
      const fault = await this.write(`${lines.join('\n')}\n`);
      yield this.take();
      this.check(fault);
    }

    const fault = (await this.write(splitter.unfinished)) ?? (await this.write(undefined));
    const records = this.take();
    const last = records.at(-1);
    const isCutInQuotes = fault?.code === 'CSV_QUOTE_NOT_CLOSED' && this.line > wholeLines;
    if (isCutInQuotes) records.push({ line: this.line, cells: [], isCutOff: true });
    else if (last && !fault && splitter.unfinished !== '') last.isUnfinished = true;
    yield records;
    if (!isCutInQuotes) this.check(fault);
  }

  /** Takes the next piece of text, or `undefined` at its end. */
  private async write(text: string | undefined): Promise<CsvError | undefined> {
    const fault = await new Promise<unknown>((done) =>
      text === undefined ? this.parser.end(done as () => void) : this.parser.write(text, done),
    );
    this.openLength = this.parsed.length > 0 ? 0 : this.openLength + (text?.length ?? 0);
    return (fault ?? undefined) as CsvError | undefined;
  }

  private take(): TableRecord[] {
    return this.parsed.splice(0).map((cells) => {
      const { line } = this;
      if (cells.length > MAX_LINE_LENGTH) throw atLine(line, new InputError(ROW_TOO_LONG));
      this.line += cells.reduce((lines, cell) => lines + (cell.match(LINE_BREAK)?.length ?? 0), 1);
      return { line, cells };
    });
  }

  private check(fault: CsvError | undefined): void {
    if (!fault && this.openLength <= MAX_LINE_LENGTH) return;
    const message = fault ? (CSV_FAULTS[fault.code] ?? 'a quote is out of place') : ROW_TOO_LONG;
    throw atLine(this.line, new InputError(message));
  }
}
