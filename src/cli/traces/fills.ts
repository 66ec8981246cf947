/**
 * A trace of a real cache shows a miss as two rows: a read with no size, and then the write that
 * filled it. If the replay stored the value at both, every such key would look as if it was used twice.
 */
import type { Row } from './request.js';
import { MAX_HELD_CHARACTERS } from './strings.js';

/** A write that comes more rows than this after a read is not taken for its fill. */
export const FILL_WINDOW = 4096;

/** Sets `isFilled` on each read with no size whose key's next row is a write. It holds rows back to see. */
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
    held = held.concat(rows);
    const characters = held.reduce((sum, { key }) => sum + key.length, 0);
    const window = characters > MAX_HELD_CHARACTERS ? 0 : FILL_WINDOW;
    for (const [id, open] of openReads) {
      if (position - open.position < window) break;
      openReads.delete(id);
    }
    yield held.splice(0, held.length - window);
  }
  yield held;
}
