// A service that restores its cache at start, and saves it on SIGTERM. Run it, stop it with `kill`,
// and run it again:
//
//     node examples/snapshot.mjs /tmp/cache.snapshot
//
// With no path, it does that to itself.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Memshare } from 'memshare';

// Change it whenever cached values change their form, or use the build's commit hash.
const version = '1';

async function serve(path) {
  const cache = new Memshare({ capacity: '64MiB', ttl: 3_600_000 });
  try {
    console.log('Restored', await cache.restore(path, { version, maxAge: 600_000 }));
  } catch (error) {
    // The first start has no file. Nor is a bad or outdated file a reason to stay down.
    if (error.code !== 'ENOENT') console.warn(`Starting cold: ${error.message}`);
  }

  const server = createServer(async ({ url }, response) => {
    response.end(await cache.fetch('pages', url, () => `${url}, made by process ${process.pid}`));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const origin = `http://127.0.0.1:${server.address().port}`;
  console.log(`Process ${process.pid} is serving ${origin}`);

  process.once('SIGTERM', async () => {
    // Requests finish first, so that none deletes an entry that the snapshot already holds.
    await once(server.close(), 'close');
    console.log('Saved', await cache.save(path, { version }));
  });
  process.send?.(origin);
}

/** Starts the service, asks it for a page, and stops it as a deploy would. */
async function visit(path) {
  const service = fork(fileURLToPath(import.meta.url), [path]);
  const [origin] = await once(service, 'message');
  const page = await (await fetch(`${origin}/home`)).text();
  service.kill('SIGTERM');
  await once(service, 'exit');
  return page;
}

async function demonstrate() {
  const directory = await mkdtemp(join(tmpdir(), 'memshare-'));
  const path = join(directory, 'cache.snapshot');
  const [first, second] = [await visit(path), await visit(path)];
  await rm(directory, { recursive: true });
  // Windows has no SIGTERM: `kill` ends a process at once.
  if (process.platform !== 'win32') assert.equal(second, first);
  console.log(`The second process answered "${second}".`);
}

await (process.argv[2] ? serve(process.argv[2]) : demonstrate());
