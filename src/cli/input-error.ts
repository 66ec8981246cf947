/** A fault in a file or a flag. Its message is all that the user needs, so no stack is shown. */
export class InputError extends Error {}

const MAX_SHOWN_CHARACTERS = 40;

/** A user's text, cut short and with nothing in it that a terminal would act on. */
export function printable(text: string): string {
  const shown =
    text.length > MAX_SHOWN_CHARACTERS ? `${text.slice(0, MAX_SHOWN_CHARACTERS - 1)}…` : text;
  return escapeControls(shown);
}

export function escapeControls(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Cs}\p{Bidi_Control}]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Says in which line a fault lies. Any other error is a bug, and is left as it is. */
export function atLine(line: number, error: unknown): unknown {
  return error instanceof InputError ? new InputError(`line ${line}: ${error.message}`) : error;
}

export function mustBe(what: string, expected: string, text: string, advice?: string): InputError {
  const got = text === '' ? 'empty' : `"${printable(text)}"`;
  return new InputError(`${what} must be ${expected}, but is ${got}${advice ? `; ${advice}` : ''}`);
}
