/** A process that sends removals or listens for them, as main.ts asks. */
import { setTimeout as sleep } from 'node:timers/promises';
import { BentoCache, bentostore } from 'bentocache';
import { memoryDriver } from 'bentocache/drivers/memory';
import { redisBusDriver } from 'bentocache/drivers/redis';
import { Redis } from 'ioredis';
import { Memshare } from 'memshare';
import { clusterBus, postgresBus, redisBus } from 'memshare/bus';
import pg from 'pg';

const HOST = '127.0.0.1';
const nowMs = () => Number(process.hrtime.bigint()) / 1e6;

let heardAt = [];
let unheard = 0;
function onRemoved(key) {
  heardAt[Number(key.slice(key.lastIndexOf(':') + 1))] = nowMs();
  unheard--;
}

async function memshare(bus) {
  const onRemove = (_, key) => onRemoved(key);
  const cache = new Memshare({ capacity: '64MiB', bus, onRemove });
  await bus.ready();
  return {
    set: (key) => cache.set('acme', key, 'value'),
    delete: (key) => cache.delete('acme', key),
    close: () => cache.close(),
  };
}

/** Both use ioredis. bentocache has no second tier here, so it sends only its messages. */
const CONTENDERS = {
  clusterBus: () => memshare(clusterBus()),
  redisBus: ({ redisPort }) =>
    memshare(redisBus(new Redis(redisPort, HOST, { lazyConnect: true }))),
  postgresBus: ({ postgres }) => memshare(postgresBus(new pg.Pool(postgres))),
  async bentocache({ redisPort }) {
    const l1 = memoryDriver({ maxItems: 100_000 });
    const bus = redisBusDriver({ connection: { host: HOST, port: redisPort } });
    const stores = { main: bentostore().useL1Layer(l1).useBus(bus) };
    const bento = new BentoCache({ default: 'main', stores });
    bento.on('bus:message:received', ({ message }) => {
      if (message.type === 'delete') message.keys.forEach(onRemoved);
    });
    await bento.get({ key: 'connect' });
    // It has no way to say that it has subscribed.
    await sleep(500);
    return {
      // Its own `set` would tell every other process, and so would take the key from the other listeners.
      set: () => {},
      delete: (key) => bento.delete({ key }),
      close: () => bento.disconnectAll(),
    };
  },
};

let cache;
const requests = {
  open: async (name, servers) => void (cache = await CONTENDERS[name](servers)),
  close: async () => void (await cache.close()),
  fill(count) {
    for (let i = 0; i < count; i++) cache.set(`user:${i}`);
    heardAt = new Array(count).fill(0);
    unheard = count;
  },
  async send(count, perSecond) {
    const sentAt = [];
    for (const startMs = nowMs(); sentAt.length < count; await sleep(1)) {
      const due = Math.min(count, ((nowMs() - startMs) * perSecond) / 1000);
      while (sentAt.length < due) cache.delete(`user:${sentAt.push(nowMs()) - 1}`);
    }
    return sentAt;
  },
  async collect() {
    for (const endMs = nowMs() + 60_000; unheard > 0; await sleep(10)) {
      if (nowMs() > endMs) throw new Error(`${unheard} removals never arrived`);
    }
    return heardAt;
  },
};
process.on('message', async ([name, ...args]) =>
  process.send({ answer: await requests[name](...args) }),
);
process.send('started');
