/** Temporal values and raw JSON. With REQUIRE_TEMPORAL set, a runtime that lacks them fails. */
import assert from 'node:assert';
import { runInNewContext } from 'node:vm';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { ValueCodec } from '../../src/values/codec/value-codec.js';
import { captureWarnings, errorOf, MiB, setUp } from '../api/helpers.js';
import { bytesOf, copy, streamOf } from '../snapshot/helpers.js';
import { inThread, setUpOwner } from '../threads/helpers.js';

const { Temporal } = globalThis;
const isRequired = Boolean(process.env.REQUIRE_TEMPORAL);
const UNREADABLE = 'ERR_MEMSHARE_UNREADABLE_VALUE';

/** Users have stored these bytes. Each line holds in every later release, and none is ever changed. */
// prettier-ignore
const GOLDEN = [
  ['Instant', '2025-01-31T09:30:00.123456789Z', '0105013601996d656d73686172653a54656d706f72616c2e496e7374616e741c0012010715bdce9d02bd1f18474c4df6'],
  ['ZonedDateTime', '2025-10-26T02:30:00+01:00[Europe/Paris]', '01050142019f6d656d73686172653a54656d706f72616c2e5a6f6e65644461746554696d651c0012030700f0612f59e671188c4575726f70652f50617269738769736f38363031cb41316d'],
  ['PlainDate', '2025-01-31[u-ca=hebrew]', '0105013a019b6d656d73686172653a54656d706f72616c2e506c61696e446174651c00120404e90f415f86686562726577ddb4129c'],
  ['PlainTime', '09:30:00.000000001', '0105013a019b6d656d73686172653a54656d706f72616c2e506c61696e54696d651c001206495e404040418abd528b'],
  ['PlainDateTime', '2025-01-31T09:30:00', '01050142019f6d656d73686172653a54656d706f72616c2e506c61696e4461746554696d651c00120a04e90f415f495e404040408769736f38363031b7259f3b'],
  ['PlainYearMonth', '2025-01', '0105014401a06d656d73686172653a54656d706f72616c2e506c61696e596561724d6f6e74681c00120404e90f418769736f38363031414ef0a719'],
  ['PlainMonthDay', '02-29', '01050142019f6d656d73686172653a54656d706f72616c2e506c61696e4d6f6e74684461791c001204425d8769736f3836303104b40f26fd9a40'],
  ['Duration', 'P1Y2M3DT4H', '01050138019a6d656d73686172653a54656d706f72616c2e4475726174696f6e1c00120a414240434440404040406aea655b'],
];
const GOLDEN_RAW_JSON =
  '0105012e01956d656d73686172653a4a534f4e2e7261774a534f4e1c00943132333435363738393031323334353637383930013224e8';

afterEach(() => void vi.unstubAllGlobals());

function roundTrip(value, cache = setUp().cache) {
  expect(cache.set('a', 'k', value)).toBe(true);
  return cache.get('a', 'k');
}

/** All that can be seen of a Temporal value. `deepStrictEqual` sees only its class. */
function stateOf(value) {
  const prototype = Object.getPrototypeOf(value);
  const getters = Object.entries(Object.getOwnPropertyDescriptors(prototype))
    .filter(([, { get }]) => get)
    .map(([name]) => value[name]);
  return [prototype, value.toString({ calendarName: 'always' }), ...getters];
}

const expectSame = (copies, values) =>
  assert.deepStrictEqual(copies.map(stateOf), values.map(stateOf));

describe.runIf(Temporal || isRequired)('Temporal values', () => {
  const samples = () => GOLDEN.map(([name, text]) => Temporal[name].from(text));

  test.each(GOLDEN)('a %s keeps to its golden bytes', (name, text, hex) => {
    const { cache } = setUp();
    const value = Temporal[name].from(text);
    expect(Buffer.from(cache.serialize(value)).toString('hex')).toBe(hex);
    expectSame([cache.deserialize(Buffer.from(hex, 'hex')), roundTrip(value)], [value, value]);
  });

  test('keep what their strings lose, and the ends of their ranges', () => {
    const LAST_NS = 864n * 10n ** 19n;
    const values = [
      Temporal.Duration.from({ milliseconds: 1500 }),
      Temporal.Duration.from({ minutes: -90, nanoseconds: -9e24 }),
      new Temporal.Duration(),
      new Temporal.PlainYearMonth(2025, 1, 'iso8601', 15),
      new Temporal.PlainMonthDay(2, 28, 'iso8601', 2025),
      new Temporal.Instant(-LAST_NS),
      new Temporal.ZonedDateTime(LAST_NS / 2n, '-03:30', 'japanese'),
      new Temporal.ZonedDateTime(-3n * 10n ** 18n, 'Asia/Calcutta'),
      new Temporal.PlainDate(-271821, 4, 19),
      new Temporal.PlainDateTime(275760, 9, 13, 23, 59, 59, 999, 999, 999, 'gregory'),
    ];
    expectSame(roundTrip(values), values);
  });

  test('keep their calendar', () => {
    const calendars = [
      'iso8601',
      'gregory',
      'chinese',
      'coptic',
      'hebrew',
      'islamic-civil',
      'japanese',
    ];
    const values = calendars.flatMap((calendar) => {
      const date = new Temporal.PlainDate(2024, 3, 20, calendar);
      return [date, date.toPlainYearMonth(), date.toPlainMonthDay(), date.toPlainDateTime('01:02')];
    });
    expectSame(roundTrip(values), values);
  });

  test('return as a Date does: repeated, from a subclass, and from another realm', () => {
    const warnings = captureWarnings();
    class Day extends Temporal.PlainDate {
      toString = () => 'a day';
    }
    const day = new Temporal.PlainDate(2025, 1, 31);
    const other = runInNewContext('new Temporal.PlainDate(2025, 1, 31)');
    const copies = roundTrip([day, day, new Day(2025, 1, 31), other]);
    expectSame(copies, [day, day, day, day]);
    expect([copies[0] === copies[1], warnings]).toEqual([true, []]);
  });

  test('return through getFrozen, fetch, compression and a snapshot', async () => {
    const [{ cache }, { cache: restored }] = [setUp({ compress: true, frozenSize: MiB }), setUp()];
    const values = Array.from({ length: 50 }, samples).flat();
    expectSame(await cache.fetch('a', 'k', () => values), values);
    expectSame(cache.getFrozen('a', 'k'), values);
    expect(cache.stats().frozenBytes).toBeGreaterThan(values.length * 200);
    await copy(cache, restored);
    expectSame(restored.get('a', 'k'), values);
  });

  test('pass both ways between threads', async () => {
    const { cache, name } = setUpOwner();
    cache.set('a', 'k', samples());
    const thread = inThread(
      async ({ connect, name, say }) => {
        const reader = await connect(name);
        await reader.set('a', 'back', [reader.get('a', 'k'), reader.getFrozen('a', 'k')]);
        say('done');
      },
      { name },
    );
    await thread.next();
    expectSame(cache.get('a', 'back').flat(), [...samples(), ...samples()]);
  });

  test("a user's type for one of the classes comes first", () => {
    const type = { class: Temporal.PlainTime, encode: String, decode: (text) => `at ${text}` };
    const { cache } = setUp({ types: { 'Temporal.PlainTime': type } });
    expect(roundTrip(new Temporal.PlainTime(9), cache)).toBe('at 09:00:00');
  });

  test('damaged bytes give a value or the usual error', () => {
    const codec = new ValueCodec({ capacityBytes: MiB });
    const whole = codec.serialize(samples()).subarray(2, -4);
    const outcomes = new Set();
    for (let i = 0; i < 4 * whole.length; i++) {
      try {
        codec.decodePortable(5, whole.with(i >> 2, [0, 0x12, 0x7f, 0x81][i & 3]));
      } catch (error) {
        outcomes.add(error.code ?? error);
      }
    }
    expect([...outcomes]).toEqual([UNREADABLE]);
  });
});

test('an object that only has the tag of a Temporal class is not taken for one', () => {
  class Fake {
    year = 2025;
    get [Symbol.toStringTag]() {
      return 'Temporal.PlainDate';
    }
  }
  assert.deepStrictEqual(roundTrip(new Fake()), { year: 2025 });
});

test('a global polyfill is used, and a runtime with no Temporal skips or refuses its values', async () => {
  class Instant {
    #nanoseconds;
    constructor(nanoseconds) {
      this.#nanoseconds = nanoseconds;
    }
    get epochNanoseconds() {
      return this.#nanoseconds;
    }
    get [Symbol.toStringTag]() {
      return 'Temporal.Instant';
    }
  }
  vi.stubGlobal('Temporal', { Instant });
  const { cache: source } = setUp();
  source.set('a', 'date', new Date(1));
  expect(roundTrip({ at: new Instant(5n) }, source).at.epochNanoseconds).toBe(5n);
  const snapshot = await bytesOf(source);

  vi.stubGlobal('Temporal', undefined);
  const { cache } = setUp();
  expect(await cache.restore(streamOf(snapshot))).toEqual({ entries: 1, skipped: 1 });
  expect(errorOf(() => cache.deserialize(Buffer.from(GOLDEN[0][2], 'hex')))).toMatchObject({
    code: UNREADABLE,
    message: expect.stringContaining('Temporal.Instant'),
  });
});

describe.runIf(JSON.rawJSON || isRequired)('raw JSON', () => {
  const ID = '12345678901234567890';

  test('keeps to its golden bytes', () => {
    const bytes = setUp().cache.serialize(JSON.rawJSON(ID));
    expect(Buffer.from(bytes).toString('hex')).toBe(GOLDEN_RAW_JSON);
  });

  test('returns whole, and look-alikes stay objects, however busy their shape', async () => {
    const bare = Object.freeze(Object.assign(Object.create(null), { rawJSON: '1' }));
    const rows = Array.from({ length: 3000 }, () => [
      JSON.rawJSON(ID),
      { rawJSON: '1' },
      { ...bare },
    ]);
    const value = [bare, rows];
    const [{ cache }, { cache: restored }] = [setUp({ capacity: 8 * MiB }), setUp()];
    const copies = [roundTrip(value, cache), cache.getFrozen('a', 'k')];
    await copy(cache, restored);
    copies.push(cache.deserialize(cache.serialize(value)), restored.get('a', 'k'));
    for (const result of copies) assert.ok(JSON.stringify(result) === JSON.stringify(value));
  });
});
