// A Piscina pool whose four workers share one cache. This file is both the main program and the worker.
import assert from 'node:assert/strict';
import { isMainThread, threadId } from 'node:worker_threads';
import { Memshare } from 'memshare';
import { connect } from 'memshare/threads';
import { Piscina } from 'piscina';

const shared = isMainThread ? undefined : await connect('pages', { timeout: 30_000 });

/** The pool's task. Whichever worker asks first renders the page, and the others wait for it. */
export default function page({ tenant, path }) {
  return shared.fetch(tenant, path, () => ({ html: `<h1>${path}</h1>`, renderedBy: threadId }));
}

if (isMainThread) {
  const cache = new Memshare({ capacity: '64MiB', shareAs: 'pages' });
  const pool = new Piscina({ filename: import.meta.url, minThreads: 4, maxThreads: 4 });
  const tasks = Array.from({ length: 200 }, (_, i) => ({ tenant: 'acme', path: `/${i % 5}` }));
  const pages = await Promise.all(tasks.map((task) => pool.run(task)));

  const { sets, hits, misses } = cache.stats();
  console.log(`${pages.length} pages served, and ${sets} rendered`);
  assert.deepEqual([sets, hits + misses], [5, 200]);
  assert.deepEqual(pages[0], cache.get('acme', '/0'));

  await pool.destroy();
  cache.close();
}
