/** Reads one command line. Where protocol.txt is silent on a malformed one, this follows memcached 1.6. */
import { close, type Command, invalid, type StoreVerb } from './command.js';
import { parseInteger, parseUint64 } from './fields.js';
import * as replies from './replies.js';

const MAX_KEY_BYTES = 250;
const MAX_FLAGS = 2 ** 32 - 1;

interface Rule {
  /** How many words the line may have, with the command's name. */
  least: number;
  most: number;
  parse: (words: string[], noreply: boolean) => Command;
}

const rule = (least: number, most: number, parse: Rule['parse']): Rule => ({ least, most, parse });

const RULES = new Map(
  Object.entries({
    get: rule(2, Infinity, (words) => retrieve(words.slice(1), false, undefined)),
    gets: rule(2, Infinity, (words) => retrieve(words.slice(1), true, undefined)),
    gat: rule(2, Infinity, (words) => retrieve(words.slice(2), false, parseInteger(words[1]))),
    gats: rule(2, Infinity, (words) => retrieve(words.slice(2), true, parseInteger(words[1]))),
    set: rule(5, 6, store('set')),
    add: rule(5, 6, store('add')),
    replace: rule(5, 6, store('replace')),
    append: rule(5, 6, store('append')),
    prepend: rule(5, 6, store('prepend')),
    cas: rule(6, 7, store('cas')),
    incr: rule(3, 4, count(1n)),
    decr: rule(3, 4, count(-1n)),
    touch: rule(3, 4, touch),
    delete: rule(2, 4, remove),
    flush_all: rule(1, 3, flush),
    verbosity: rule(2, 3, verbosity),
    stats: rule(1, Infinity, (words) => ({ type: 'stats', noreply: false, words: words.slice(1) })),
    version: rule(1, Infinity, () => ({ type: 'version', noreply: false })),
    quit: rule(1, Infinity, () => close('')),
  }),
);

const META_COMMANDS = ['mg', 'ms', 'md', 'ma', 'me', 'mn'];

/** `line` has no line break. A `store` comes back without its data. */
export function parseLine(line: string, isLogin: boolean): Command {
  const words = wordsOf(line);
  // A login's key, flags and exptime may be anything.
  if (isLogin && words[0] === 'set' && words.length > 4) words.splice(1, 3, 'login', '0', '0');
  const found = RULES.get(words[0]);
  if (found === undefined) return unknown(words);
  if (words.length < found.least || words.length > found.most) {
    return invalid(replies.UNKNOWN_COMMAND);
  }
  return found.parse(words, words[words.length - 1] === 'noreply');
}

/**
 * Reads the start of a retrieval whose line goes on. `rest` opens a retrieval of the same kind, for the
 * remainder of the line to finish. It holds back two words, since the last may be only part of a key
 * or of the line break.
 */
export function parsePartialRetrieval(start: string): { command?: Command; rest: string } {
  const keys = wordsOf(start);
  const head = keys.splice(0, start.startsWith('gat') ? 2 : 1);
  const held = [...head, ...keys.splice(-2)];
  const rest = held.join(' ') + (start.endsWith(' ') ? ' ' : '');
  if (held.some((word) => !isKey(word.replace(/\r$/, '')))) {
    return { command: invalid(replies.BAD_FORMAT), rest };
  }
  if (keys.length === 0) return { rest };
  const command = RULES.get(head[0])!.parse(head.concat(keys), false);
  if (command.type === 'retrieve') command.isPartial = true;
  return { command, rest };
}

function wordsOf(line: string): string[] {
  const words: string[] = [];
  for (let start = 0; start < line.length;) {
    const space = line.indexOf(' ', start);
    const end = space < 0 ? line.length : space;
    if (end > start) words.push(line.slice(start, end));
    start = end + 1;
  }
  return words;
}

function unknown(words: string[]): Command {
  // Any web page can POST to a port on loopback, and the lines of its body would be run.
  if (words.at(-1)?.startsWith('HTTP/')) return close(replies.NO_HTTP);
  if (!META_COMMANDS.includes(words[0])) return invalid(replies.UNKNOWN_COMMAND);
  return invalid(replies.NO_META, false, words[0] === 'ms' ? lengthOf(words[2] ?? '') : undefined);
}

function retrieve(keys: string[], withUnique: boolean, exptime: number | undefined): Command {
  if (Number.isNaN(exptime)) return invalid(replies.BAD_EXPTIME);
  if (!keys.every(isKey)) return invalid(replies.BAD_FORMAT);
  return { type: 'retrieve', noreply: false, keys, withUnique, exptime, isPartial: false };
}

function store(verb: StoreVerb): Rule['parse'] {
  return (words, noreply) => {
    const key = words[1];
    const flags = parseInteger(words[2]);
    const exptime = parseInteger(words[3]);
    const lengthBytes = lengthOf(words[4]);
    const unique = verb === 'cas' ? parseUint64(words[5]) : 0n;
    const isValid = isKey(key) && flags >= 0 && flags <= MAX_FLAGS && !Number.isNaN(exptime);
    if (!isValid || lengthBytes === undefined || unique === undefined) {
      // The data block is skipped. memcached would run it as commands, which lets a value inject them.
      return invalid(replies.BAD_FORMAT, noreply, lengthBytes);
    }
    const data = undefined;
    return { type: 'store', noreply, verb, key, flags, exptime, unique, lengthBytes, data };
  };
}

function count(sign: bigint): Rule['parse'] {
  return ([, key, amount], noreply) => {
    if (!isKey(key)) return invalid(replies.BAD_FORMAT, noreply);
    const delta = parseUint64(amount);
    if (delta === undefined) return invalid(replies.BAD_DELTA, noreply);
    return { type: 'count', noreply, key, delta: sign * delta };
  };
}

function touch([, key, time]: string[], noreply: boolean): Command {
  if (!isKey(key)) return invalid(replies.BAD_FORMAT, noreply);
  const exptime = parseInteger(time);
  if (Number.isNaN(exptime)) return invalid(replies.BAD_EXPTIME, noreply);
  return { type: 'touch', noreply, key, exptime };
}

function remove([, key, ...rest]: string[], endsInNoreply: boolean): Command {
  const noreply = endsInNoreply && rest.pop() !== undefined;
  // Old clients send a delay of 0.
  if (rest.length > 0 && rest.join(' ') !== '0') return invalid(replies.BAD_DELETE, noreply);
  return isKey(key) ? { type: 'delete', noreply, key } : invalid(replies.BAD_FORMAT, noreply);
}

function flush(words: string[], noreply: boolean): Command {
  const exptime = words.length > (noreply ? 2 : 1) ? parseInteger(words[1]) : 0;
  if (Number.isNaN(exptime)) return invalid(replies.BAD_EXPTIME, noreply);
  return { type: 'flush', noreply, exptime };
}

function verbosity([, level]: string[], noreply: boolean): Command {
  if (parseInteger(level) >= 0) return { type: 'verbosity', noreply };
  return invalid(replies.BAD_FORMAT, noreply);
}

function isKey(word: string): boolean {
  return word.length <= MAX_KEY_BYTES;
}

function lengthOf(word: string): number | undefined {
  const lengthBytes = parseInteger(word);
  return lengthBytes >= 0 ? lengthBytes : undefined;
}
