/** Streams a trace file, in any of the formats. A fault throws an `InputError` that names its line. */
import { type ColumnNames, hasNoColumns } from '../formats/columns.js';
import { Findings, type Format, type Opening } from '../formats/format.js';
import { likeliestFormat, recognise, recogniseAs } from '../formats/index.js';
import { LINE_BREAK, MAX_LINE_LENGTH } from '../formats/lines.js';
import { type DateOrder, findDateOrder, hasLocalDate } from '../formats/times.js';
import { InputError } from '../input-error.js';
import { Completer, DEFAULT_SIZE } from './missing-fields.js';
import { markFills } from './fills.js';
import type { Request, Row } from './request.js';
import { copyOf, standInFor, TOO_LONG_FOR_A_KEY } from './strings.js';
import type { TenantRule } from './tenants.js';
import { type ReadOptions, readText } from './text-file.js';

export type { Request };

export interface TraceOptions extends ReadOptions {
  /** Default: the one that recognises the trace. */
  format?: Format;
  columns?: ColumnNames;
  /** Default: the order that the trace's own dates show. */
  dateOrder?: DateOrder;
  tenantOf?: TenantRule;
  /** The bytes of a value whose size the trace has not given. */
  defaultSize?: number;
}

/** How much text is read to recognise a format. The second try is for a log that opens with many messages. */
const OPENING_LENGTHS = [16 * 1024, MAX_LINE_LENGTH + 1];
const FIRST_LINES = 20;

/** The trace's requests, with whatever its rows leave out filled in. */
export function readBatches(
  path: string,
  options: TraceOptions = {},
  keepsHistory = true,
): AsyncGenerator<Request[]> {
  const completer = new Completer(options.defaultSize ?? DEFAULT_SIZE, keepsHistory);
  return completer.complete(markFills(readRows(path, options)));
}

export async function* readRows(
  path: string,
  options: TraceOptions,
  findings = new Findings(),
): AsyncGenerator<Row[]> {
  const { columns = {}, tenantOf } = options;
  const texts = readText(path, options);
  try {
    const { opening, format } = await findFormat(texts, columns, options.format);
    findings.format = format;
    if (!format.hasColumns && Object.keys(columns).length > 0) {
      throw hasNoColumns(format.title);
    }
    let { dateOrder } = options;
    if (format.hasColumns && opening.lines.some(hasLocalDate)) {
      dateOrder ??= await findDateOrder(readText(path, { ...options, onProgress: undefined }));
    }
    for await (const rows of format.read(opening, texts, { columns, dateOrder, findings })) {
      for (const row of rows) {
        if (tenantOf) assignTenant(row, tenantOf);
        detachFromLine(row);
      }
      yield rows;
    }
  } catch (error) {
    throw error instanceof InputError ? new InputError(`${path}: ${error.message}`) : error;
  } finally {
    await texts.return(undefined);
  }
}

/** Reads the opening, until it shows a format. If `--format` named one, it must show that one. */
async function findFormat(
  texts: AsyncIterator<string, void>,
  columns: ColumnNames,
  named?: Format,
): Promise<{ opening: Opening; format: Format }> {
  let opening: Opening | undefined;
  for (const length of OPENING_LENGTHS) {
    opening = await readOpening(texts, length, opening?.text);
    const format = named ? recogniseAs(named, opening, columns) : recognise(opening, columns);
    if (format) return { opening, format };
  }
  return { opening: opening!, format: named ?? likeliestFormat(opening!, columns) };
}

async function readOpening(
  texts: AsyncIterator<string, void>,
  length: number,
  text = '',
): Promise<Opening> {
  while (text.length < length) {
    const { done, value } = await texts.next();
    if (done) break;
    text += value;
  }
  const lines = text
    .split(LINE_BREAK)
    .map((line) => line.trim())
    .filter(Boolean);
  if (lines.length === 0) throw new InputError('the file is empty');
  return { text, lines, firstLines: lines.slice(0, FIRST_LINES) };
}

function assignTenant(row: Row, tenantOf: TenantRule): void {
  const { key, tenant } = row;
  row.tenant = tenantOf(key);
  // Equal keys that the trace put in different tenants must stay different entries.
  if (tenant !== undefined) row.key = `${key}\n${tenant}`;
}

function detachFromLine(row: Row): void {
  const { key, tenant } = row;
  row.key = copyOf(key.length > TOO_LONG_FOR_A_KEY ? standInFor(key) : key);
  if (tenant !== undefined) row.tenant = copyOf(tenant);
}
