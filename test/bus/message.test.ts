import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MAX_MESSAGE_BYTES, MessageWriter, readMessage } from '../../src/bus/message.js';
import { key, tag } from './helpers.js';

const codeUnit = fc.integer({ min: 0, max: 0xffff }).map((code) => String.fromCharCode(code));
const text = fc.string({ unit: fc.oneof(codeUnit, fc.constantFrom('\0', '"', '\\', '\ud800')) });
const removal = fc.oneof(
  fc.record({ kind: fc.constant('key'), tenant: text, key: text }),
  fc.record({ kind: fc.constant('tag'), tenant: text, tag: text }),
  fc.record({ kind: fc.constantFrom('clear', 'tenant'), tenant: text }),
  fc.constant({ kind: 'all' }),
);

test('any removals come back from messages that are ASCII, and fit a NOTIFY', () => {
  const property = fc.property(fc.array(removal, { maxLength: 400, size: 'max' }), (removals) => {
    const texts = Array.from(new MessageWriter('me').pack(removals), ({ text }) => text);
    for (const each of texts) expect(each).toMatch(new RegExp(`^[ -~]{1,${MAX_MESSAGE_BYTES}}$`));
    expect(texts.flatMap((each) => readMessage(each).removals)).toEqual(removals);
  });
  fc.assert(property, { seed: 1, numRuns: 30 });
});

test('version 1 is written and read as documented', () => {
  const removals = [
    key('acme', 'é'),
    tag('acme', 'users'),
    { kind: 'clear', tenant: 'a' },
    { kind: 'tenant', tenant: 'b' },
    { kind: 'all' },
  ];
  const message =
    '{"v":1,"from":"me","seq":1,"removals":[{"tenant":"acme","key":"\\u00e9"},{"tenant":"acme","tag":"users"},' +
    '{"tenant":"a","clear":true},{"tenant":"b","removeTenant":true},{"all":true}]}';
  expect([...new MessageWriter('me').pack(removals)]).toEqual([{ text: message, removalCount: 5 }]);
  expect(readMessage(message)).toEqual({ from: 'me', seq: 1, removals });
  expect(readMessage('{"tenant" : "acme", "key" : "é", "why": 1}').removals).toEqual([removals[0]]);
});

test.each([
  '',
  'null',
  '[]',
  '"all"',
  '{}',
  '{"tenant":"acme"}',
  '{"tenant":"acme","key":null}',
  '{"tenant":"acme","key":1}',
  '{"tenant":"acme","keys":["k"]}',
  '{"tenant":"acme","key":"k","tag":"t"}',
  '{"tenant":"acme","all":true}',
  '{"tenant":"acme","clear":"false"}',
  '{"key":"k"}',
  '{"v":0,"all":true}',
  '{"v":"2","all":true}',
  '{"removals":{"all":true}}',
  '{"removals":[{"all":true},null]}',
])('%j is malformed', (message) => {
  expect(() => readMessage(message)).toThrow(
    expect.objectContaining({ code: 'ERR_MEMSHARE_BAD_MESSAGE' }),
  );
});
