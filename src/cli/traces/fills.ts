/**
 * A trace of a real cache shows a miss as two rows: a read with no size, and then the write that
 * filled it. If the replay stored the value at both, every such key would look as if it was used twice.
 */
import type { Row } from './request.js';

/** A write that comes more rows than this after a read is not taken for its fill. */
export const FILL_WINDOW = 4096;

/** Sets `isFilled` on each read with no size whose key is next written. Rows are held back until that is known. */
export async function* markFills(batches: AsyncIterable<Row[]>): AsyncGenerator<Row[]> {
  const openReads = new Map<string, { read: Row; position: number }>();
  let held: Row[] = [];
  let position = 0;
  for await (const rows of batches) {
    for (const row of rows) {
      position++;
      const isOpen = row.op === 'get' && row.size === undefined && (row.count ?? 1) === 1;
      if (!isOpen && openReads.size === 0) continue;
      const id = `${row.tenant}\n${row.key}`;
      const open = openReads.get(id);
      if (open && row.op === 'set' && position - open.position <= FILL_WINDOW) {
        open.read.isFilled = true;
      }
      openReads.delete(id);
      if (isOpen) openReads.set(id, { read: row, position });
    }
    for (const [id, open] of openReads) {
      if (position - open.position < FILL_WINDOW) break;
      openReads.delete(id);
    }
    held = held.concat(rows);
    yield held.splice(0, held.length - FILL_WINDOW);
  }
  yield held;
}
