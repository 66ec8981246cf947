/** Turns a seed into a cache's options and an endless series of calls, so that a failure replays. */
import * as memshare from '../../../src/index.js';
import { Random } from '../../../src/support/random.js';
import { manualBus } from '../../support/manual-bus.js';
import { textsOfKind } from '../../support/sample-values.js';
import { checkStructure } from '../../support/structure.js';
import { Model } from './model.js';

const KiB = 1024;
const TENANTS = ['a', 'b', 'c', '', '__proto__'];
const TAGS = ['red', 'green', 'blue', 'étiquette ☃', 'long '.repeat(20)];
const CAPACITIES = [64 * KiB, 100 * KiB, 256 * KiB, 1024 * KiB];

const KINDS = [1, 2, 3].map((kind) => textsOfKind(kind, 40));

const POLICIES = [
  () => memshare.sharedWithCredits(),
  () => memshare.partitioned(),
  () => memshare.adaptive(),
  () => memshare.adaptive(),
  () => memshare.idleTax({ rate: 0.5, idleTime: 300 }),
  () => memshare.idleTax({ rate: 1, idleTime: 50 }),
  () => ({ start: () => ({ target: (tenant) => (tenant.id === 'a' ? 0 : 1e9) }) }),
];
const RANKINGS = [
  undefined,
  undefined,
  undefined,
  memshare.lru(),
  memshare.lfu(),
  memshare.segmentedLru(),
  memshare.hitDensity(),
  { rank: (lastAccess) => -lastAccess },
  { rank: () => 7 },
];

export class Scenario {
  readonly model: Model;
  readonly random: Random;
  private readonly keyCount: number;
  private readonly usualBytes: number;
  private readonly mortalShare: number;
  private readonly taggedShare: number;
  private version = 0;

  constructor(
    seed: number,
    mode: memshare.CleanerMode,
    private readonly compress = false,
  ) {
    this.random = new Random(seed);
    const capacity = this.pick(CAPACITIES);
    this.usualBytes = capacity / this.pick([100, 400, 1500]);
    this.keyCount = Math.ceil((capacity / this.usualBytes) * this.pick([0.2, 1, 1, 4]));
    this.mortalShare = this.pick([0, 0.1, 0.6]);
    this.taggedShare = this.pick([0, 0.05, 0.4]);
    const reserved = (capacity * this.pick([0, 0.5, 0.85, 1])) / 2;
    this.model = new Model({
      capacity,
      seed,
      cleaner: { mode, segmentsPerPass: this.pick([undefined, undefined, 1, 2, 40]) },
      segmentSize: this.pick([undefined, undefined, KiB, capacity / 16]),
      sharing: this.pick(POLICIES)(),
      ranking: this.pick(RANKINGS),
      compress,
      forecast: seed % 4 === 0,
      bus: seed % 3 === 0 ? manualBus() : undefined,
      tenantDefaults: seed % 5 === 0 ? { limit: capacity / 2 } : undefined,
      tenants: { a: { reserved }, b: { reserved, ranking: this.pick(RANKINGS) } },
    });
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.random.below(choices.length)];
  }

  /** Makes one call that cannot need room, and so never waits for the worker. */
  stepLightly() {
    const { model } = this;
    const [tenant, key] = this.target();
    const roll = this.random.fraction();
    if (roll < 0.75) model.read(roll < 0.65 ? 'get' : 'peek', tenant, key);
    else if (roll < 0.85) model.delete(tenant, key);
    else if (roll < 0.99) model.nowMs += this.random.below(8);
    else if (roll < 0.993) model.checkKeys(tenant, this.pick(['', 'k1', '☃']));
    else if (roll < 0.997) model.invalidateTag(tenant, this.pick(TAGS));
    else if (roll < 0.998) model.nowMs += 2000;
    else if (roll < 0.9985) model.clear(this.pick([tenant, tenant, tenant, undefined]));
    else if (model.cache.remainingTtl(tenant, key) < Infinity) model.touch(tenant, key, 5000);
    model.check();
  }

  /** Makes one call of any kind. It returns a promise if it finishes a load. */
  step(): Promise<void> | void {
    const { model } = this;
    const [tenant, key] = this.target();
    const roll = this.random.fraction();
    if (roll < 0.35) return this.stepLightly();
    if (roll < 0.9) model.set(tenant, key, this.value(), this.ttl(), this.tags());
    else if (roll < 0.95) model.touch(tenant, key, this.pick([50, 5000, Infinity]));
    else if (roll < 0.97) model.fetch(tenant, key, this.value(), this.ttl(), this.tags());
    else if (roll < 0.997) return model.loads.shift()?.finish();
    else this.administer(tenant);
    return model.check();
  }

  private administer(tenant: string) {
    const { model } = this;
    const { cache } = model;
    const { capacity } = cache.stats();
    const reservedBy = (ids) => ids.reduce((sum, id) => sum + cache.stats(id).reserved, 0);
    const roll = this.random.fraction();
    checkStructure(cache);
    if (roll < 0.2) cache.setSharing(this.pick(POLICIES)());
    else if (roll < 0.45) cache.resize(Math.max(this.pick(CAPACITIES), reservedBy(TENANTS)));
    else if (roll < 0.55) model.clear(tenant, 'removeTenant');
    else {
      const unreserved = capacity - reservedBy(TENANTS.filter((id) => id !== tenant));
      const reserved = Math.floor(unreserved * this.pick([0, 0.3, 1]));
      const limit = reserved + this.pick([Infinity, Infinity, KiB, capacity / 8]);
      const compress = this.compress && this.random.fraction() < 0.8;
      cache.configureTenant(tenant, { reserved, limit, compress, ranking: this.pick(RANKINGS) });
    }
  }

  private target(): [string, string] {
    const number = Math.floor(this.keyCount * this.random.fraction() ** 2);
    const prefix = number % 53 === 0 ? 'long '.repeat(60) : number % 7 === 0 ? '☃\ud800' : 'k';
    return [this.pick(TENANTS), prefix + number];
  }

  private value() {
    const roll = this.random.fraction();
    const mostBytes = roll < 0.004 ? this.model.cache.stats().capacity / 7 : 2 * this.usualBytes;
    const label = `${++this.version};`;
    const repeated = label.repeat(this.random.below(mostBytes / label.length));
    // These repeat each other more than themselves, and change in kind now and then.
    const similar = () => KINDS[(this.version >> 10) % KINDS.length](this.version);
    const text = this.compress && roll > 0.1 ? similar().slice(0, 3 * repeated.length) : repeated;
    return this.pick([
      () => text,
      () => text,
      () => `☃${text.slice(text.length / 2)}`,
      () => Buffer.from(text),
      () => ({ text, list: [label, -0, null] }),
      () => new Map([[label, text]]),
    ])();
  }

  private ttl() {
    return this.random.fraction() < this.mortalShare ? this.pick([5, 200, 3000, 1e9]) : Infinity;
  }

  private tags() {
    if (this.random.fraction() >= this.taggedShare) return [];
    return [this.pick(TAGS), this.pick([...TAGS, `once ${this.version}`])];
  }
}

/** Runs a scenario, and gives the cleaner a `turn` every few calls. Returns the cache's last stats. */
export async function play(scenario: Scenario, calls: number, turn: () => unknown) {
  const callsPerTurn = scenario.pick([1, 4, 30, 500]);
  for (let call = 0; call < calls; call++) {
    const load = scenario.step();
    if (load) await load;
    if (scenario.random.below(callsPerTurn) === 0) await turn();
    scenario.model.check();
  }
  const stats = scenario.model.cache.stats();
  scenario.model.finish();
  return stats;
}
