import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MessageWriter, readMessage } from '../../src/bus/message.js';
import { MAX_BACKLOG_CHARS, MAX_BACKLOG_REMOVALS, Outbox } from '../../src/bus/outbox.js';
import { key, tag } from './helpers.js';

const newOutbox = () => new Outbox(new MessageWriter('me'));
const clear = (tenant) => ({ kind: 'clear', tenant });
const removeTenant = (tenant) => ({ kind: 'tenant', tenant });
const ALL = { kind: 'all' };

function sendAll(outbox) {
  const sent = [];
  for (; outbox.waiting > 0; outbox.accept()) {
    sent.push(...outbox.peek().messages.flatMap((message) => readMessage(message).removals));
  }
  return sent;
}

/** What is sent after `count` removals, each made from its number, have followed the `first`. */
function afterFlood(first, count, removalOf) {
  const outbox = newOutbox();
  first.forEach((removal) => outbox.add(removal));
  let most = 0;
  for (let i = 0; i < count; i++) {
    outbox.add(removalOf(i));
    most = Math.max(most, outbox.waiting);
  }
  expect(most).toBeLessThanOrEqual(MAX_BACKLOG_REMOVALS);
  return sendAll(outbox);
}

test('below its bound, it sends just the removals that no other covers', () => {
  const name = fc.constantFrom('a', 'b', 'c');
  const removal = fc.oneof(
    { weight: 8, arbitrary: fc.tuple(name, name).map((names) => key(...names)) },
    { weight: 8, arbitrary: fc.tuple(name, name).map((names) => tag(...names)) },
    ...[name.map(clear), name.map(removeTenant), fc.constant(ALL)],
  );
  const covers = (wide, { kind, tenant }) =>
    wide.kind !== kind &&
    (wide.kind === 'tenant'
      ? wide.tenant === tenant
      : kind !== 'tenant' && (wide === ALL || (wide.kind === 'clear' && wide.tenant === tenant)));
  const texts = (removals) => removals.map((each) => JSON.stringify(each)).sort();
  const property = fc.property(fc.array(removal), (removals) => {
    const outbox = newOutbox();
    removals.forEach((each) => outbox.add(each));
    const needed = removals.filter((each) => !removals.some((wide) => covers(wide, each)));
    const expected = [...new Set(texts(needed))];
    expect(outbox.waiting).toBe(expected.length);
    expect(texts(sendAll(outbox))).toEqual(expected);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test("a tenant's tags are sent in the order of their last use", () => {
  const tags = ['a', 'b', 'a'].map((name) => tag('acme', name));
  expect(afterFlood(tags, 0)).toEqual(tags.slice(1));
});

test('a removal is not merged into one that is already on its way', () => {
  const outbox = newOutbox();
  outbox.add(clear('acme'));
  const batch = outbox.peek();
  outbox.add(key('acme', 'k'));
  expect([outbox.peek(), outbox.lastRound]).toEqual([batch, 2]);
  expect(sendAll(outbox)).toEqual([clear('acme'), key('acme', 'k')]);
});

test.each([
  ['many keys', MAX_BACKLOG_REMOVALS + 10, ''],
  ['long keys', MAX_BACKLOG_CHARS / 50_000, 'k'.repeat(60_000)],
])('past its bound in %s, only the busy tenant is cleared', (_, count, stem) => {
  const quiet = [key('quiet', 'k1'), key('quiet', 'k2')];
  expect(afterFlood(quiet, count, (i) => key('busy', stem + i))).toEqual([...quiet, clear('busy')]);
});

test('too many tenants become a clear of all, which keeps a removeTenant while it can', () => {
  const first = [removeTenant('old')];
  const count = MAX_BACKLOG_REMOVALS;
  expect(afterFlood(first, count, (i) => key(`${i}`, 'k'))).toEqual([ALL, ...first]);
  expect(afterFlood(first, count, (i) => removeTenant(`${i}`))).toEqual([ALL]);
});

test('a name too long to send removes nothing more, unless it is a tag', () => {
  const huge = 'x'.repeat(2 ** 21);
  expect(afterFlood([key('a', huge), clear(huge), tag('b', huge)], 0)).toEqual([clear('b')]);
});
