/**
 * Scores the response cache on the public suite of cache-tests.fyi, by Mark Nottingham and others.
 *
 *     npm run bench:http-suite -- [--failures]
 *
 * The suite tests a cache that stands between its client and its origin server. Here the cache is
 * `cacheMiddleware`, and the handler behind it relays each request to the origin, all on loopback. The
 * suite's npm package is large, so it is installed on first use, under node_modules/.cache.
 */
import { exec, execFile } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import http from 'node:http';
import { fileURLToPath } from 'node:url';
import { parseArgs, promisify } from 'node:util';
import { Memshare } from 'memshare';
import { cacheMiddleware } from 'memshare/http';
import { printTable } from '../memcached/table.js';

const VERSION = '0.4.5';
const HOME = new URL(`../../../node_modules/.cache/http-suite-${VERSION}/`, import.meta.url);
const SUITE = new URL('node_modules/http-cache-tests/', HOME);
const KINDS = ['required', 'optimal'];

const { values } = parseArgs({ options: { failures: { type: 'boolean' } } });
const part = async (path) => (await import(new URL(path, SUITE).href)).default;

async function install() {
  if (existsSync(SUITE)) return;
  mkdirSync(HOME, { recursive: true });
  const command = `npm install --prefix . --ignore-scripts --no-audit http-cache-tests@${VERSION}`;
  await promisify(exec)(command, { cwd: HOME });
}

/** The suite's own program would listen on every interface. Its paths are /ROLE/TEST/... */
async function originListener() {
  const roles = {
    config: await part('server/handle-config.mjs'),
    state: await part('server/handle-state.mjs'),
    test: await part('server/handle-test.mjs'),
  };
  return (request, response) => {
    const [role, ...segments] = new URL(request.url, 'http://origin').pathname.slice(1).split('/');
    if (Object.hasOwn(roles, role)) roles[role](segments, request, response);
    else response.writeHead(404).end();
  };
}

function cachingListener(originUrl) {
  // Some of the suite's requests have cookies, and would otherwise only test the bypass.
  const options = { tenant: () => 'suite', allowCredentials: true };
  const cached = cacheMiddleware(new Memshare({ capacity: '16MiB' }), options);

  async function relay(request, response) {
    // An origin may end a body by closing its connection.
    const headers = { ...request.headers, connection: 'close' };
    const { method, url } = request;
    const outgoing = http.request(originUrl + url, { method, headers, agent: false });
    const [incoming] = await once(
      request.pipe(outgoing).on('error', () => {}),
      'response',
    );
    incoming.on('error', () => response.destroy());
    incoming.pipe(response.writeHead(incoming.statusCode, incoming.rawHeaders));
  }
  return (request, response) =>
    cached(request, response, () =>
      relay(request, response).catch(() => response.writeHead(502).end()),
    );
}

async function runSuite() {
  const servers = [];
  const serve = async (listener) => {
    const server = http.createServer(listener);
    servers.push(server);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return `http://127.0.0.1:${server.address().port}`;
  };
  try {
    const base = await serve(cachingListener(await serve(await originListener())));
    // The client takes its settings as npm would pass them. An empty id means every test.
    const settings = {
      env: { npm_config_base: base, npm_package_config_id: '' },
      timeout: 300_000,
    };
    const client = fileURLToPath(new URL('cli.mjs', SUITE));
    const { stdout } = await promisify(execFile)(process.execPath, [client], settings);
    return JSON.parse(stdout.slice(stdout.lastIndexOf('\n{\n') + 1));
  } finally {
    for (const server of servers) server.close().closeAllConnections();
  }
}

await install();
const ours = await runSuite();
const everyTest = (await part('tests/index.mjs')).flatMap((group) => group.tests);
const needs = new Map(everyTest.map((test) => [test.id, test.depends_on ?? []]));
/** Those for browsers alone are not run. */
const testsOf = (kind) =>
  everyTest.filter((test) => (test.kind ?? 'required') === kind && test.id in ours);

/** The suite's rule: a test counts only if all that it builds on passed too. */
const passes = (results, id) =>
  results[id] === true && (needs.get(id) ?? []).every((other) => passes(results, other));

function rowOf(name, results) {
  const scores = KINDS.map((kind) => [
    `${kind}, of ${testsOf(kind).length}`,
    String(testsOf(kind).filter(({ id }) => passes(results, id)).length),
  ]);
  return { cache: name, ...Object.fromEntries(scores) };
}

const proxies = (await part('results/index.mjs')).filter(({ type }) => type !== 'browser');
const publishedIn = (file) => JSON.parse(readFileSync(new URL(`results/${file}`, SUITE), 'utf8'));
printTable([
  rowOf('Memshare', ours),
  ...proxies.map(({ name, version, file }) => rowOf(`${name} ${version}`, publishedIn(file))),
]);

for (const kind of values.failures ? KINDS : []) {
  for (const { id } of testsOf(kind).filter((test) => !passes(ours, test.id))) {
    const unmet = needs.get(id).find((other) => !passes(ours, other));
    console.log(`${kind} ${id}: ${unmet ? `builds on ${unmet}` : ours[id][1]}`);
  }
}
