/** Works out which column of a table, or which property of a JSON object, holds each field. */
import { InputError, printable } from '../input-error.js';

/** The usual names of each field's column, as `plain` writes them. */
const SPELLINGS = {
  key: 'key cachekey anonymizedkey objid objectid url uri path',
  time: 'time timestamp ts optime datetime timems timestampms tsms timeus timestampus timens timestampns',
  tenant: 'tenant tenantid tenantname namespace usecase',
  size: 'size bytes sizebytes valuesize valuebytes objsize objectsize',
  op: 'op operation optype cmd command method',
  ttl: 'ttl ttls ttlsec ttlsecs ttlseconds ttlms',
  op_count: 'opcount',
  key_size: 'keysize',
};

export type Field = keyof typeof SPELLINGS;
export const FIELDS = Object.keys(SPELLINGS) as Field[];

/** The fields that only an access log has. */
export const LOG_FIELDS = ['status', 'host'] as const;
type LogField = (typeof LOG_FIELDS)[number];

/** What `--columns` says: a column's name, its number from 1, or `''` to leave the field unread. */
export type ColumnNames = Partial<Record<Field | LogField, string>>;

export interface Layout {
  /** The names of all the columns. */
  names: string[];
  /** Where each field is: -1 if it is absent. */
  at: Record<Field, number>;
}

/** `Value Size`, `value_size` and `valueSize` are one name. */
const plain = (name: string): string => name.toLowerCase().replace(/[\s_@()-]/g, '');

export function fieldNamed(name: string): Field | undefined {
  return FIELDS.find((field) => SPELLINGS[field].split(' ').includes(plain(name)));
}

/** The columns that could hold a field. The user's choice comes first, and then the field's own name. */
export function candidatesFor(field: Field, names: string[], chosen: ColumnNames): number[] {
  const spelled = (spellings: string[]): number[] =>
    names.flatMap((name, index) => (name !== '' && spellings.includes(plain(name)) ? [index] : []));
  if (chosen[field] !== undefined) return spelled([plain(chosen[field])]);
  const taken = Object.values(chosen).map(plain);
  const usual = SPELLINGS[field].split(' ').filter((name) => !taken.includes(name));
  const own = spelled(usual.filter((name) => name === plain(field)));
  return own.length > 0 ? own : spelled(usual);
}

export function layoutOf(names: string[], chosen: ColumnNames): Layout {
  const placeOf = (field: Field): number => {
    const [first = -1, second] = candidatesFor(field, names, chosen);
    if (second === undefined) return first;
    const [one, other] = [names[first], names[second]].map(printable);
    throw new InputError(
      `there are two ${field} columns, "${one}" and "${other}"; ` +
        (plain(one) === plain(other) ? 'rename one' : `choose with --columns ${field}=${one}`),
    );
  };
  const at = Object.fromEntries(FIELDS.map((field) => [field, placeOf(field)]));
  return { names, at: at as Layout['at'] };
}

export function unreadColumns({ names, at }: Layout): string[] {
  return names.filter((name, index) => name !== '' && !Object.values(at).includes(index));
}

/** Throws unless there is a key, and every column that the user named. */
export function checkPresent(names: string[], chosen: ColumnNames, fields = FIELDS): void {
  const missing = fields.find(
    (field) => (chosen[field] || field === 'key') && !candidatesFor(field, names, chosen).length,
  );
  if (missing !== undefined) throw noSuchColumn(missing, names, chosen);
}

export function noSuchColumn(
  field: keyof ColumnNames,
  names: string[],
  chosen: ColumnNames,
): InputError {
  const found = names.slice(0, 12).map(printable).join(', ');
  return new InputError(
    `there is no column "${printable(chosen[field] ?? field)}" among ${found}; ` +
      `name the right one with --columns ${field}=NAME`,
  );
}

export function hasNoColumns(title: string): InputError {
  return new InputError(
    `this is ${title}, to which --columns does not apply; add --format csv if it is a table`,
  );
}
