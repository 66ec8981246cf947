/** The structural checker: recounts a cache from the bytes of its log, and compares every account. */
import assert from 'node:assert/strict';
import type { Engine } from '../../src/engine/engine.js';
import type { Memshare } from '../../src/index.js';
import * as record from '../../src/engine/log/record.js';
import { addressOf, NO_ADDRESS, offsetOf } from '../../src/engine/log/segment.js';
import { plainValueOf } from '../../src/engine/store/contents.js';
import { findTag, weightFor } from '../../src/engine/store/tags.js';
import { referencesOf, storedValueBytesOf } from '../../src/engine/store/trailer.js';
import { INTERNALS } from '../../src/support/internals-key.js';
import { NO_CURSOR } from '../../src/engine/index/page.js';

export const engineOf = (cache: Memshare): Engine => cache[INTERNALS]().engine;
export const serverOf = (cache: Memshare) => cache[INTERNALS]().server;

/** Calls `visit` with each live record in the log. */
export function eachRecord({ store }: Engine, visit) {
  for (const segment of store.log.segments()) {
    const { id, view, usedBytes } = segment;
    for (let at = 0; at < usedBytes; at += record.sizeOf(view, at)) {
      if (!record.isDead(view, at)) visit(addressOf(id, at), view, at, segment);
    }
  }
}

export function checkStructure(cache: Memshare) {
  const engine = engineOf(cache);
  checkSegments(engine);
  checkIndexAndChunks(engine);
  checkAccounts(engine);
  checkTags(engine);
  checkCompression(engine);
  checkBudget(engine, cache);
}

function checkSegments(engine: Engine) {
  const { log } = engine.store;
  const counts = new Map(log.segments().map((segment) => [segment, { bytes: 0, records: 0 }]));
  assert.equal(counts.size, log.segments().length, 'a head is also sealed');
  eachRecord(engine, (_address, view, at, segment) => {
    counts.get(segment).bytes += record.sizeOf(view, at);
    counts.get(segment).records++;
    const discardAt = record.discardAtOf(view, at);
    assert.ok(discardAt >= segment.earliestDiscardAt, 'a segment has missed a lifetime');
    assert.ok(discardAt >= log.earliestDiscardAt, 'the log has missed a lifetime');
  });
  for (const [segment, { bytes, records }] of counts) {
    assert.equal(log.pool.byId[segment.id], segment);
    assert.deepEqual([segment.liveBytes, segment.liveRecords], [bytes, records]);
    assert.ok(records > 0 || segment.held, 'an empty segment was not freed');
    const isIdle = log.sealed.has(segment) && !engine.cleaner.runner.isBusy;
    assert.ok(!isIdle || !segment.held, 'a segment is held with no pass under way');
  }
}

function checkIndexAndChunks(engine: Engine) {
  const { store } = engine;
  let indexed = 0;
  let looseChunks = 0;
  eachRecord(engine, (address, view, at) => {
    const flags = record.flagsOf(view, at);
    if (flags & record.CHUNK) return looseChunks++;
    indexed++;
    const hash = store.hashOf(address);
    assert.notEqual(store.index.pageOf(hash).locate(hash, address), NO_CURSOR, 'not in the index');
    const ownHashes = flags & record.TAG ? undefined : store.ownerOf(address).ownHashes;
    assert.notEqual(ownHashes?.pageOf(hash).first(hash), NO_CURSOR, 'not in its roster');
    if (flags & record.CHUNKED) looseChunks -= checkChain(engine, address, view, at);
    return undefined;
  });
  assert.equal(store.index.count, indexed);
  assert.equal(looseChunks, 0, 'a chunk belongs to no entry');
}

/** Returns the number of chunks. */
function checkChain({ store }: Engine, entry, entryView, entryAt) {
  let [count, payloadBytes, footprintBytes] = [0, 0, record.sizeOf(entryView, entryAt)];
  let previous = NO_ADDRESS;
  let chunk = record.describedField(entryView, entryAt, record.FIRST_CHUNK);
  while (chunk !== NO_ADDRESS) {
    const [view, at] = [store.log.viewOf(chunk), offsetOf(chunk)];
    assert.equal(record.flagsOf(view, at), record.CHUNK);
    assert.equal(record.linkOf(view, at, record.ENTRY), entry);
    assert.equal(record.linkOf(view, at, record.PREVIOUS), previous);
    count++;
    payloadBytes += record.lengthOf(view, at) - record.HEADER_BYTES;
    footprintBytes += record.sizeOf(view, at);
    [previous, chunk] = [chunk, record.linkOf(view, at, record.NEXT)];
  }
  assert.equal(payloadBytes, record.payloadBytesOf(entryView, entryAt));
  assert.equal(footprintBytes, record.footprintOf(entryView, entryAt));
  return count;
}

function checkAccounts(engine: Engine) {
  const { tenants, idle } = engine.store;
  const owners = tenants.bySlot.filter((tenant) => tenant !== undefined);
  const counts = new Map(owners.map((owner) => [owner, { logBytes: 0, entries: 0, tags: 0 }]));
  eachRecord(engine, (address, view, at) => {
    const flags = record.flagsOf(view, at);
    if (flags & record.CHUNK) return;
    const count = counts.get(engine.store.ownerOf(address));
    count.logBytes += record.footprintOf(view, at);
    count[flags & record.TAG ? 'tags' : 'entries']++;
  });
  for (const [tenant, count] of counts) {
    const { logBytes, entries, tags } = tenant;
    assert.deepEqual({ logBytes, entries, tags }, count);
    if (tenant.retired) continue;
    assert.equal(tenant.joined, tenant.configured || logBytes > 0);
    assert.equal(tenants.joined.has(tenant), tenant.joined);
    assert.equal(tenant.ownHashes?.count ?? 0, tenant.settings.limitBytes < Infinity ? entries : 0);
    assert.ok(tenant.bytes <= tenant.settings.limitBytes, 'a tenant is over its limit');
    const idleBytes = idle?.idleBytes(tenant) ?? 0;
    assert.ok(idleBytes >= 0 && idleBytes <= tenant.bytes, 'idle bytes are out of range');
  }
  const total = (retired, read) =>
    sum(owners.filter((owner) => owner.retired === retired).map(read));
  assert.deepEqual(
    [tenants.bytes, tenants.entries, tenants.reservedBytes, tenants.retiredBytes],
    [
      total(false, (tenant) => tenant.bytes),
      total(false, (tenant) => tenant.entries),
      sum([...tenants.joined].map((tenant) => tenant.settings.reservedBytes)),
      total(true, (tenant) => tenant.logBytes),
    ],
  );
}

function checkTags(engine: Engine) {
  const { store } = engine;
  const unexplained = new Map();
  const add = (tag, weight) => unexplained.set(tag, (unexplained.get(tag) ?? 0) + weight);
  add('invalid', store.tenants.invalidBytes);
  eachRecord(engine, (address, view, at) => {
    const flags = record.flagsOf(view, at);
    if (flags & record.TAG) add(address, view.getFloat64(at + record.lengthOf(view, at) - 8, true));
    if (!(flags & record.TAGGED)) return;
    const owner = store.ownerOf(address);
    const weight = weightFor(record.payloadBytesOf(view, at));
    for (const reference of referencesOf(store, address)) {
      const tag = findTag(store, owner, reference);
      if (tag !== undefined || !owner.retired) add(tag ?? 'invalid', -weight);
    }
  });
  for (const [tag, weight] of unexplained) assert.equal(weight, 0, `the weight of tag ${tag}`);
}

function checkCompression(engine: Engine) {
  const { store } = engine;
  const { compression, tenants } = store;
  if (compression === undefined) return;
  const { dictionaries } = compression;
  const savings = new Map();
  const owners = new Map(allDictionaries(store).map(([tenant, { number }]) => [number, tenant]));
  eachRecord(engine, (address, view, at) => {
    if (!(record.flagsOf(view, at) & record.COMPRESSED) || store.ownerOf(address).retired) return;
    const tenant = store.ownerOf(address);
    const { dictionaryNumber, plainBytes } = compression.headerOf(address);
    assert.equal(plainValueOf(store, address).end, plainBytes);
    assert.ok(dictionaryNumber === 0 || owners.get(dictionaryNumber) === tenant, 'not its own');
    for (const owner of [tenant, dictionaryNumber]) {
      if (!savings.has(owner)) savings.set(owner, []);
      savings.get(owner).push(plainBytes - storedValueBytesOf(store, address));
    }
  });
  for (const [tenant, dictionary] of allDictionaries(store)) {
    const { number, entries, savedBytes, sizeBytes, chargedBytes, isUnprofitable } = dictionary;
    const own = savings.get(number) ?? [];
    const isCurrent = dictionary === tenant.compression.current;
    assert.deepEqual([entries, savedBytes], [own.length, sum(own)]);
    assert.ok(isCurrent || entries > 0, 'a dictionary was not freed');
    assert.equal(isUnprofitable, !isCurrent && savedBytes < sizeBytes);
    assert.equal(chargedBytes, isUnprofitable ? savedBytes : sizeBytes);
    const { view, positions } = dictionary.content;
    assert.ok(sizeBytes > view.byteLength + positions.byteLength);
    assert.equal(dictionaries.viewOf(number), view);
  }
  for (const tenant of tenants.joined) {
    const charges = Array.from(tenant.compression?.dictionaries ?? [], (one) => one.chargedBytes);
    assert.equal(tenant.dictionaryBytes, sum(charges));
    assert.equal(tenant.savedBytes, sum(savings.get(tenant) ?? []) - sum(charges));
  }
  assert.equal(dictionaries.netSavedBytes, sum([...tenants.joined].map((one) => one.savedBytes)));
  assert.equal(dictionaries.byNumber.filter((one) => one !== undefined).length, owners.size);
  checkArena(dictionaries.arena, allDictionaries(store));
  const unprofitable = allDictionaries(store).filter(([, one]) => one.isUnprofitable);
  assert.equal(dictionaries.unprofitableCount, unprofitable.length);
}

function checkArena({ slabs, usedBytes, sizeBytes }, dictionaries) {
  const blocks = dictionaries.flatMap(([, dictionary]) => dictionary.blocks);
  assert.equal(sum(slabs.map((slab) => slab.blocks.length)), blocks.length);
  assert.equal(sum(blocks.map((block) => block.sizeBytes)), usedBytes);
  assert.equal(sum(slabs.map(({ segment }) => segment.sizeBytes)), sizeBytes);
  for (const slab of slabs) {
    const starts = [...slab.blocks.map(({ offset }) => offset), slab.segment.sizeBytes];
    const isApart = slab.blocks.every(
      (block, i) => block.offset + block.sizeBytes <= starts[i + 1],
    );
    assert.ok(isApart && slab.blocks.length > 0, 'blocks overlap, or an empty slab was kept');
  }
}

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

function allDictionaries({ tenants }) {
  return [...tenants.joined].flatMap((tenant) =>
    Array.from(tenant.compression?.dictionaries ?? [], (dictionary) => [tenant, dictionary]),
  );
}

function checkBudget({ store, cleaner }: Engine, cache: Memshare) {
  const { log, index, tenants } = store;
  const sizeOfAll = (parts) => parts.reduce((total, part) => total + (part?.sizeBytes ?? 0), 0);
  const indexBytes = sizeOfAll([index, ...[...tenants.joined].map(({ ownHashes }) => ownHashes)]);
  const arenaBytes = store.compression?.dictionaries.arena.sizeBytes ?? 0;
  const objectBytes = allDictionaries(store).map(
    ([, one]) => one.sizeBytes - sizeOfAll(one.blocks),
  );
  const dictionaryBytes = arenaBytes + sum(objectBytes);
  assert.equal(log.budget.usedBytes, sizeOfAll(log.segments()) + indexBytes + dictionaryBytes);
  assert.equal(
    sizeOfAll(log.pool.byId),
    sizeOfAll(log.segments()) +
      log.pool.spareBytes +
      log.pool.parkedBytes +
      arenaBytes +
      (serverOf(cache) ? index.sizeBytes : 0),
  );
  const { allocatedBytes, capacity } = cache.stats();
  assert.ok(cleaner.isShrinking || allocatedBytes <= capacity, `${allocatedBytes} > ${capacity}`);
}
