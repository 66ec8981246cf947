/** Random commands, and the means to compare two servers' replies to them. */
import fc from 'fast-check';
import type { Client } from '../adapters/memcached/client.js';

/** Stands for one of the cas numbers that this server has given, counting back from its last. */
const UNIQUE = /<unique (\d)>/;

const words = (...parts: (string | fc.Arbitrary<unknown>)[]) =>
  fc
    .tuple(...parts.map((part) => (typeof part === 'string' ? fc.constant(part) : part)))
    .map((all) => all.join(' ').trimEnd());

const key = fc.constantFrom('a', 'b', 'a', 'b', '\xc3\xa9', '\xff', 'k'.repeat(250));
const keys = fc.array(key, { minLength: 1, maxLength: 4 }).map((all) => all.join(' '));
const noreply = fc.constantFrom('', '', '', 'noreply');
const flags = fc.constantFrom(0, 0, 1, 65_536, 2 ** 32 - 1);
/** None of these runs out while the test does. */
const exptime = fc.constantFrom(0, 0, 0, 0, 1000, 2_592_000, 2_592_001, 2 ** 31 - 1, -1);
const number = fc.oneof(
  fc.nat(120),
  fc.bigInt(2n ** 64n - 3n, 2n ** 64n + 1n),
  fc.constantFrom('-1', '-0', '+7', '007', '1x', '1.5'),
);
const anyData = fc.oneof(
  number.map(String),
  fc.constantFrom('', ' 12', '3 4', 'a\r\n', '\0'),
  fc.uint8Array().map((bytes) => Buffer.from(bytes).toString('latin1')),
);
/** To count a value that is all white space, memcached 1.6.18 reads on into the memory behind it. */
const data = anyData.filter((block) => !/^\s+$/.test(block));

const storage = (verb: fc.Arbitrary<string>, tail: fc.Arbitrary<string>) =>
  fc
    .tuple(words(verb, key, flags, exptime), data, tail)
    .map(([head, block, end]) => `${head} ${block.length} ${end}\r\n${block}`);

const malformed = fc.oneof(
  words(
    fc.constantFrom('get', 'gat', 'incr', 'touch', 'delete', 'verbosity', 'set', 'nonsense', ''),
    fc.array(fc.constantFrom('a', '0', 'x', 'noreply'), { maxLength: 3 }).map((w) => w.join(' ')),
  ),
  words(fc.constantFrom('incr', 'touch'), 'k'.repeat(251), '1'),
  fc.constantFrom('set a 0 0 1\r\nxyz', 'set a 0 0 -1', 'flush_all x'),
);

const unique = fc.constantFrom('<unique 1>', '<unique 1>', '<unique 2>');
const verb = fc.constantFrom('set', 'set', 'add', 'replace', 'append', 'prepend');
const command = fc.oneof(
  { weight: 8, arbitrary: storage(verb, noreply) },
  { weight: 4, arbitrary: storage(fc.constant('cas'), words(unique, noreply)) },
  { weight: 6, arbitrary: words(fc.constantFrom('get', 'gets', 'gets'), keys) },
  { weight: 4, arbitrary: words(fc.constantFrom('incr', 'decr'), key, number, noreply) },
  { weight: 2, arbitrary: malformed },
  words(fc.constantFrom('gat', 'gats'), exptime, keys),
  words('touch', key, exptime, noreply),
  words('delete', key, noreply),
  words(fc.constantFrom('flush_all', 'flush_all 0', 'verbosity 0'), noreply),
);

export const commands = fc.array(command, { maxLength: 80, size: 'max' });

export class Conversation {
  constructor(private readonly client: Client) {}

  /**
   * Each command with its reply. Servers choose their own cas numbers, so those are replaced by the
   * order in which they first appeared: they must change at the same moments.
   */
  async play(sequence: string[]): Promise<string[][]> {
    const given: string[] = [];
    const renumber = (_: string, header: string, unique: string) => {
      given.push(unique);
      return `${header} #${given.indexOf(unique)}`;
    };
    const transcript: string[][] = [];
    for (const command of ['flush_all', ...sequence]) {
      const sent = command.replace(UNIQUE, (_, back) => given.at(-back) ?? '0');
      const lines = await this.client.ask(sent);
      const reply = lines.map((line) => line.replace(/^(VALUE [^ ]+ \d+ \d+) (\d+)$/, renumber));
      transcript.push([command, ...reply]);
    }
    return transcript;
  }
}
