/**
 * A plain model of the cache, kept in step with a real one. `onRemove` tells it of evictions, so it
 * knows exactly what must be there and what must not, and each eviction is checked against the
 * guarantees at the moment that it happens.
 */
import assert from 'node:assert/strict';
import { Memshare, type MemshareOptions } from '../../../src/index.js';
import * as record from '../../../src/engine/log/record.js';
import { checkStructure, eachRecord, engineOf } from '../../support/structure.js';

interface Entry {
  value: unknown;
  expiresAt: number;
  tags: readonly string[];
}

export class Model {
  readonly cache: Memshare;
  nowMs = 0;
  /** The loads that have begun, and how to finish each. */
  readonly loads: { tenant; key; tags; isCurrent: boolean; finish(): Promise<void> }[] = [];

  private readonly tenants = new Map<string, Map<string, Entry>>();
  /** For each entry that has gone but is yet to be reported, the reasons that it may be given. */
  private readonly unreported = new Map<string, string[][]>();
  private lastRejection: string | undefined;
  /** The cache turns a listener's error into a warning, so a failed check waits here. */
  private failure: unknown;
  private unsweptBytes: number | undefined;

  private readonly bus;
  private removalCount = 0;

  constructor(options: MemshareOptions) {
    this.bus = options.bus;
    this.cache = new Memshare({
      ...options,
      clock: () => this.nowMs,
      onRemove: (...event) => this.guard(() => this.removed(...event)),
      onReject: (_tenant, _key, reason) => (this.lastRejection = reason),
    });
    const { arbiter } = engineOf(this.cache);
    const evict = arbiter.evict.bind(arbiter);
    arbiter.evict = (tenant, entry, hash) => {
      const [tenantBytes, liveBytes] = [tenant.bytes, this.liveBytes()];
      const { guaranteed } = this.cache.stats(tenant.id);
      if (!evict(tenant, entry, hash)) return false;
      this.guard(() => {
        assert.ok(tenantBytes > guaranteed, 'guarantee 3: evicted within a guarantee');
        assert.ok(liveBytes >= 0.7 * this.cache.stats().capacity, 'guarantee 4: needless eviction');
      });
      return true;
    };
  }

  /** Call after each operation. */
  check() {
    if (this.failure) throw this.failure;
    this.unsweptBytes = undefined;
    const { allocatedBytes, capacity, loading, loadFailures } = this.cache.stats();
    assert.deepEqual([loading, loadFailures], [this.loads.length, 0]);
    const { isShrinking } = engineOf(this.cache).cleaner;
    assert.ok(isShrinking || allocatedBytes <= capacity, 'guarantee 2: over capacity');
  }

  /** Checks everything, empties the cache and closes it. */
  finish() {
    const { cache } = this;
    checkStructure(cache);
    for (const [tenant, entries] of this.tenants) {
      this.checkKeys(tenant);
      for (const key of entries.keys()) this.read('peek', tenant, key);
    }
    this.clear();
    const { cleaner, store } = engineOf(cache);
    engineOf(cache).run(() => cleaner.sweeper.sweepAll(store.clock.now()));
    this.check();
    checkStructure(cache);
    assert.deepEqual([...this.unreported], [], 'a removal was never reported');
    assert.equal(store.index.count, 0);
    cache.close();
  }

  read(method: 'get' | 'peek', tenant, key) {
    const expected = this.live(tenant, key);
    assert.deepEqual(this.cache[method](tenant, key), expected?.value, 'guarantee 1');
    assert.equal(this.cache.has(tenant, key), expected !== undefined);
    const remainingMs = expected && expected.expiresAt - this.nowMs;
    assert.equal(this.cache.remainingTtl(tenant, key), remainingMs);
    const info = this.cache.info(tenant, key);
    assert.deepEqual(
      [info?.remainingTtl, info?.tags.length],
      [remainingMs, expected && new Set(expected.tags).size],
    );
    if (this.bus === undefined) return;
    this.bus.cutOff();
    assert.equal(this.cache[method](tenant, key), undefined, 'served while cut off');
    this.bus.prove();
  }

  set(tenant, key, value, ttl = Infinity, tags = []) {
    this.beforeSet(tenant, key);
    const isStored = this.cache.set(tenant, key, value, { ttl, tags });
    assert.equal(isStored, this.lastRejection === undefined);
    this.afterSet(tenant, key, { value, expiresAt: this.nowMs + ttl, tags });
  }

  delete(tenant, key) {
    const wasLive = this.live(tenant, key) !== undefined;
    this.outdate((load) => load.tenant === tenant && load.key === key);
    this.drop(tenant, key, ['deleted']);
    this.remove({ kind: 'key', tenant, key }, () =>
      assert.equal(this.cache.delete(tenant, key), wasLive),
    );
  }

  touch(tenant, key, ttl) {
    const isTouched = this.cache.touch(tenant, key, ttl);
    // Making room for a lifetime may evict the entry itself, so look only now.
    const entry = this.live(tenant, key);
    assert.equal(isTouched, entry !== undefined);
    if (entry) entry.expiresAt = this.nowMs + ttl;
  }

  clear(tenant?: string, method: 'clear' | 'removeTenant' = 'clear') {
    this.outdate((load) => tenant === undefined || load.tenant === tenant);
    for (const id of tenant === undefined ? this.tenants.keys() : [tenant]) {
      for (const key of this.entriesOf(id).keys()) this.drop(id, key, ['deleted']);
    }
    const kind = method === 'clear' ? 'clear' : 'tenant';
    this.remove(tenant === undefined ? { kind: 'all' } : { kind, tenant }, () =>
      this.cache[method](tenant),
    );
  }

  invalidateTag(tenant, tag) {
    this.outdate((load) => load.tenant === tenant && load.tags.includes(tag));
    for (const [key, { tags }] of this.entriesOf(tenant)) {
      if (tags.includes(tag)) this.drop(tenant, key, ['deleted']);
    }
    this.remove({ kind: 'tag', tenant, tag }, () => this.cache.invalidateTag(tenant, tag));
  }

  /** Starts a fetch, unless one for the key is current. A load stays open until it is finished. */
  fetch(tenant, key, value, ttl, tags) {
    const isSame = (load) => load.tenant === tenant && load.key === key && load.isCurrent;
    if (this.live(tenant, key) || this.loads.some(isSame)) return;
    // This removes an expired entry, whose tags the load would otherwise watch too.
    this.read('get', tenant, key);
    let resolve;
    const loader = () => new Promise((given) => (resolve = given));
    const result = this.cache.fetch(tenant, key, loader, { ttl, tags });
    const load = {
      ...{ tenant, key, tags, isCurrent: true },
      finish: async () => {
        const isStored = load.isCurrent;
        if (isStored) this.beforeSet(tenant, key);
        resolve(value);
        assert.deepEqual(await result, value);
        if (isStored) this.afterSet(tenant, key, { value, expiresAt: this.nowMs + ttl, tags });
        else this.read('peek', tenant, key);
      },
    };
    this.loads.push(load);
  }

  checkKeys(tenant, prefix = '') {
    const isListed = (key) => key.startsWith(prefix) && this.live(tenant, key);
    const expected = [...this.entriesOf(tenant).keys()].filter(isListed);
    assert.deepEqual([...this.cache.keys(tenant, { prefix })].sort(), expected.sort());
  }

  /** With a bus, every other removal comes from it. The rest must be all that is sent. */
  private remove(removal, call: () => void) {
    if (this.bus === undefined) return call();
    const isHeard = ++this.removalCount % 2 === 0;
    if (isHeard) this.bus.hear(removal);
    else call();
    assert.deepEqual(this.bus.sent.splice(0), isHeard ? [] : [removal]);
  }

  private beforeSet(tenant, key) {
    this.outdate((load) => load.tenant === tenant && load.key === key);
    this.drop(tenant, key, ['replaced', 'deleted']);
    this.lastRejection = undefined;
  }

  private afterSet(tenant, key, entry: Entry) {
    if (this.lastRejection === undefined) this.entriesOf(tenant).set(key, entry);
    if (this.lastRejection === 'no-room') {
      const stats = this.cache.tenants().map((id) => this.cache.stats(id));
      const held = stats.reduce(
        (sum, { bytes, guaranteed }) => sum + Math.min(bytes, guaranteed),
        0,
      );
      assert.ok(held > 0.7 * this.cache.stats().capacity, 'guarantee 5: refused with room to make');
    }
    this.read('peek', tenant, key);
  }

  private entriesOf(tenant) {
    if (!this.tenants.has(tenant)) this.tenants.set(tenant, new Map());
    return this.tenants.get(tenant);
  }

  private live(tenant, key) {
    const entry = this.tenants.get(tenant)?.get(key);
    return entry && entry.expiresAt > this.nowMs ? entry : undefined;
  }

  private outdate(isOutdated) {
    for (const load of this.loads) if (isOutdated(load)) load.isCurrent = false;
  }

  private drop(tenant, key, reasons: string[]) {
    if (!this.entriesOf(tenant).has(key)) return;
    const allowed = this.live(tenant, key) ? reasons : ['expired', 'deleted'];
    const id = JSON.stringify([tenant, key]);
    this.unreported.set(id, [...(this.unreported.get(id) ?? []), allowed]);
    this.entriesOf(tenant).delete(key);
  }

  private removed(tenant, key, reason) {
    const id = JSON.stringify([tenant, key]);
    const awaited = this.unreported.get(id) ?? [];
    const entry = this.entriesOf(tenant).get(key);
    if (entry && reason === (entry.expiresAt > this.nowMs ? 'evicted' : 'expired')) {
      this.entriesOf(tenant).delete(key);
      return;
    }
    const fitting = awaited.filter((reasons) => reasons.includes(reason));
    assert.ok(fitting.length > 0, `unexpected removal of ${id.slice(0, 40)}: ${reason}`);
    // Each list allows 'deleted', so the one with the fewest other uses goes first.
    const [chosen] = fitting.sort((a, b) => a.length - b.length);
    awaited.splice(awaited.indexOf(chosen), 1);
    if (awaited.length === 0) this.unreported.delete(id);
  }

  /** The bytes of the entries that a read could return. Garbage is counted once an operation. */
  private liveBytes() {
    const engine = engineOf(this.cache);
    const { store, remover } = engine;
    const { expirations } = store.tenants.totals;
    if (
      this.unsweptBytes === undefined ||
      this.countedAt !== expirations + store.tenants.invalidBytes
    ) {
      this.countedAt = expirations + store.tenants.invalidBytes;
      this.unsweptBytes = 0;
      eachRecord(engine, (address, view, at) => {
        if (record.flagsOf(view, at) & (record.CHUNK | record.TAG)) return;
        const owner = store.ownerOf(address);
        if (owner.retired || !remover.garbageReason(owner, address, this.nowMs)) return;
        this.unsweptBytes += record.footprintOf(view, at) + owner.entryChargeBytes;
      });
    }
    return store.tenants.bytes - this.unsweptBytes;
  }
  private countedAt = 0;

  private guard(check) {
    try {
      check();
    } catch (error) {
      this.failure ??= error;
    }
  }
}
