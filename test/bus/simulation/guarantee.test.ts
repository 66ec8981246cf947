/**
 * Real caches and real transports, over a faulty network, against a plain model: a list of removals, and of
 * when each was accepted. Every value says when it was born, which for a load is when the load began.
 */
import { expect, test } from 'vitest';
import { Memshare } from '../../../src/index.js';
import { seedCount } from '../../support/seeds.js';
import { FakePostgres, FakeRedis } from './servers.js';
import { Host, World } from './world.js';

const MAX_LAG = 1000;
const TENANTS = ['a', 'b'];
const KEYS = Array.from({ length: 24 }, (_, i) => `k${i}`);
const TAGS = ['t0', 't1', 't2', 't3', 't4', 't5'];
const SEEDS = Array.from({ length: seedCount(3, 40) }, (_, i) => i + 1);

const covers = ({ all, tenant, key, tag }, value) =>
  all ||
  (tenant === value.tenant && (key ?? value.key) === value.key && (tag ?? value.tag) === value.tag);

class Model {
  /** What the server has accepted: a removal's fields, who sent it, and when it first and last arrived. */
  accepted = [];
  /** What caches were asked to remove, and when `flush` said that it had been accepted. */
  asked = [];
  faults = [];
  checked = { hits: 0, misses: 0, mustHit: 0 };
  #messages = new Map();

  constructor(world) {
    this.world = world;
  }

  accept(text) {
    const { now } = this.world;
    const message = JSON.parse(text);
    const known = message.seq && this.#messages.get(text);
    if (known) return known.forEach((removal) => (removal.lastAt = now));
    const times = { from: message.from, firstAt: now, lastAt: now };
    const removals = (message.removals ?? [message]).map((fields) => ({ ...fields, ...times }));
    this.#messages.set(text, removals);
    this.accepted.push(...removals);
  }

  /** The guarantee, for a read that began at `readAt`. */
  checkHit(node, value, readAt) {
    this.checked.hits++;
    const isDue = (at) => at + MAX_LAG <= readAt;
    const missed =
      this.accepted.find(
        (each) =>
          covers(each, value) &&
          value.bornAt < each.firstAt &&
          isDue(each.firstAt) &&
          each.from !== node.id,
      ) ??
      this.asked.find(
        (each) =>
          covers(each, value) &&
          value.bornAt < each.at &&
          (each.node === node ? each.at < readAt : isDue(each.flushedAt)),
      );
    if (missed) this.faults.push({ stale: value, readAt, despite: { ...missed, node: undefined } });
  }

  /** A cache that is in touch must still have what it was given, unless a removal or a drop can have come since. */
  checkRead(node, tenant, key, value) {
    const { now } = this.world;
    if (value !== undefined) this.checkHit(node, value, now);
    else this.checked.misses++;
    const given = node.given.get(`${tenant}/${key}`);
    const { isInTouch, drops } = node.bus.stats();
    if (!given || !isInTouch || drops !== given.drops) return;
    // A repeat is news only to a cache that missed the first copy.
    const arrival = (each) =>
      drops === 0 && each.firstAt > node.readyAt ? each.firstAt : each.lastAt;
    const mayBeGone =
      this.asked.some(
        (each) => each.node === node && covers(each, given) && each.at > given.bornAt,
      ) ||
      this.accepted.some(
        (each) =>
          each.from !== node.id && covers(each, given) && arrival(each) + MAX_LAG > given.bornAt,
      );
    if (mayBeGone) return;
    this.checked.mustHit++;
    if (value === undefined) this.faults.push({ lost: given, now });
  }
}

class Node extends Host {
  /** What `set` stored while in touch. */
  given = new Map();

  open(world, server, model) {
    Object.assign(this, { world, model });
    const onError = (error) =>
      error.code === 'ERR_MEMSHARE_BAD_MESSAGE' && model.faults.push(error);
    // The model tells senders apart by the random id in their messages.
    const random = crypto.getRandomValues;
    crypto.getRandomValues = (bytes) => {
      this.id = Buffer.from(random.call(crypto, bytes)).toString('base64url');
      return bytes;
    };
    this.bus = server.busOf(this, { maxLag: MAX_LAG, onError });
    delete crypto.getRandomValues;
    const clock = () => world.now;
    this.cache = new Memshare({ capacity: '4MiB', cleaner: 'inline', clock, bus: this.bus });
  }

  /** Does one thing at random. A real clock moves between two calls, so this one does too. */
  act() {
    const { world, cache, model } = this;
    world.now += 0.001;
    const [tenant, key, tag] = [TENANTS, KEYS, TAGS].map((items) => world.pick(items));
    const value = { tenant, key, tag: TAGS[KEYS.indexOf(key) % TAGS.length], bornAt: world.now };
    const tags = [value.tag];
    const { isInTouch, drops } = this.bus.stats();
    if (isInTouch) this.readyAt ??= world.now;
    const dice = world.between(0, 100);
    if (dice < 50) {
      model.checkRead(this, tenant, key, cache.get(tenant, key));
    } else if (dice < 80) {
      cache.set(tenant, key, value, { tags });
      this.given.set(`${tenant}/${key}`, isInTouch && { ...value, drops });
    } else if (dice < 94) {
      const loadMs = world.pick([5, 300, 2500]);
      const load = () => {
        const loaded = { ...value, bornAt: world.now };
        return new Promise((resolve) => setTimeout(() => resolve(loaded), loadMs));
      };
      const checkResult = (result) => model.checkHit(this, result, value.bornAt);
      cache.fetch(tenant, key, load, { tags }).then(checkResult);
    } else if (dice < 99) this.remove({ tenant, key }, () => cache.delete(tenant, key));
    else if (dice < 99.8) this.remove({ tenant, tag }, () => cache.invalidateTag(tenant, tag));
    else if (dice < 99.9) this.remove({ tenant }, () => cache.clear(tenant));
    else if (dice < 99.95) this.remove({ tenant }, () => cache.removeTenant(tenant));
    else this.remove({ all: true }, () => cache.clear());
  }

  remove(fields, call) {
    const removal = { ...fields, node: this, at: this.world.now, flushedAt: Infinity };
    this.model.asked.push(removal);
    call();
    const flush = () => this.bus.flush().then(() => (removal.flushedAt = this.world.now), flush);
    flush();
  }

  readAll() {
    for (const tenant of TENANTS) {
      for (const key of KEYS) this.model.checkRead(this, tenant, key, this.cache.get(tenant, key));
    }
  }
}

function breakSomething(world, server, node, losesHistory) {
  const until = world.now + world.pick([100, 400, 1500, 4000]);
  world.pick([
    () => {
      node.unreachableUntil = until;
      node.wires.forEach((wire) => wire.cut());
    },
    () => node.wires.forEach((wire) => (wire.silent = world.pick(['up', 'down', undefined]))),
    () => (node.slowUntil = until),
    () => world.pause(node, until - world.now, () => node.readAll()),
    () => losesHistory && server.loseHistory(),
  ])();
}

async function simulate(Server, seed, losesHistory) {
  const world = new World(seed);
  const model = new Model(world);
  const nodes = Array.from({ length: 3 }, () => new Node());
  const server = new Server(world, nodes, (message) => model.accept(message));
  let isBreaking = true;
  const often = (mostMs, host, action) =>
    world.at(world.now + world.between(0, mostMs), host, () => {
      if (!isBreaking) return;
      action();
      often(mostMs, host, action);
    });
  // One cache is in use for a while before its first contact.
  nodes[0].unreachableUntil = 2000;
  for (const node of nodes) {
    world.at(0, node, () => node.open(world, server, model));
    often(40, node, () => node.act());
  }
  often(2500, undefined, () => breakSomething(world, server, world.pick(nodes), losesHistory));
  often(1000, undefined, () =>
    server.publish(JSON.stringify({ tenant: world.pick(TENANTS), key: world.pick(KEYS) })),
  );
  await world.runFor(40_000);
  isBreaking = false;
  // In the calm every link must mend, half-open ones too, until a removal arrives without waiting for a sync.
  const receivedBy = ({ bus }) => bus.stats().received;
  let latest;
  for (let i = 0; i < 15; i++) {
    await world.runFor(2000);
    const before = nodes.map(receivedBy);
    server.publish('{"tenant":"other","key":"k"}');
    await world.runFor(100);
    latest = nodes.map((node, i) => receivedBy(node) - before[i]);
  }
  expect(latest).toEqual([1, 1, 1]);

  nodes.forEach((node) => node.readAll());
  const stats = nodes.map(({ bus }) => bus.stats());
  nodes.forEach(({ cache }) => cache.close());
  expect(model.faults.slice(0, 3)).toEqual([]);
  for (const each of stats) expect(each).toMatchObject({ isInTouch: true, waiting: 0 });
  expect(model.asked.filter(({ flushedAt }) => flushedAt === Infinity)).toHaveLength(0);
  for (const count of Object.values(model.checked)) expect(count).toBeGreaterThan(100);
  return stats;
}

test.each(SEEDS)('Redis with its history whole drops nothing, seed %i', async (seed) => {
  const stats = await simulate(FakeRedis, seed, false);
  expect(stats.map(({ drops }) => drops)).toEqual([0, 0, 0]);
});

test.each(SEEDS)('Redis that loses history, seed %i', (seed) => simulate(FakeRedis, seed, true));

test.each(SEEDS)('Postgres, seed %i', (seed) => simulate(FakePostgres, seed, true));
