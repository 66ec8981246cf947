// Fetches objects of about 2 kB for 50 tenants until its cache has turned over, and reports its peak RSS in MiB.
import { randomBytes } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { adaptive, Memshare } from 'memshare';

const MIN_REQUESTS = 150_000;
const TEXT = randomBytes(2 ** 20).toString('base64');
const cache = new Memshare({ sharing: adaptive(), ...JSON.parse(process.env.OPTIONS) });

function pageOf(id) {
  const rows = Array.from({ length: 10 }, (_, row) => {
    const start = (id * 1009 + row * 100) % 2 ** 20;
    return {
      id: id + row,
      status: 'A status that most rows share. '.repeat(3),
      note: TEXT.slice(start, start + 100),
    };
  });
  return { id, rows };
}

const hasTurnedOver = ({ evictions, entries }) => evictions > entries;
for (let i = 0; i < MIN_REQUESTS || !hasTurnedOver(cache.stats()); await nextTurn()) {
  for (const end = i + 100; i < end; i++) {
    const id = i % 4 === 0 ? i % 1000 : i;
    await cache.fetch(`tenant ${id % 50}`, `page:${id}`, async () => pageOf(id), {
      ttl: 3_600_000,
    });
  }
}
process.send(process.resourceUsage().maxRSS / 1024);
