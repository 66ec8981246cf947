/** The reading that is common to the formats in which each line stands alone. */
import { atLine, InputError } from '../input-error.js';
import type { Row } from '../traces/request.js';
import type { Format, Reading } from './format.js';

export const LINE_BREAK = /\r\n|\r|\n/g;
/** Redis's `MONITOR` prints whole values, so a line can be long. */
const MAX_LINE_CHARACTERS = 64 * 2 ** 20;

/** Takes a line that is trimmed and not blank. */
type LineReader = (line: string) => Row[];

export function byLine(start: (reading: Reading) => LineReader): Format['read'] {
  return async function* (opening, rest, reading) {
    const readLine = start(reading);
    let number = 0;
    let unfinished = '';
    let endedInReturn = false;

    function rowsIn(text: string): Row[] {
      // A CRLF may be split between two pieces of text.
      const lines = text.slice(endedInReturn && text[0] === '\n' ? 1 : 0).split(LINE_BREAK);
      endedInReturn = text.endsWith('\r');
      lines[0] = unfinished + lines[0];
      unfinished = lines.pop()!;
      const rows: Row[] = [];
      try {
        for (const line of lines.map((untrimmed) => untrimmed.trim())) {
          number++;
          if (line !== '') for (const row of readLine(line)) rows.push(row);
        }
      } catch (error) {
        throw atLine(number, error);
      }
      if (unfinished.length <= MAX_LINE_CHARACTERS) return rows;
      throw atLine(number + 1, new InputError('the line is longer than 64 MiB'));
    }

    yield rowsIn(opening.text);
    for await (const text of rest) yield rowsIn(text);
    yield rowsIn('\n');
  };
}
