/** Builds and starts the apps in `apps/` with the real Next.js, against the built package. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { installNext, NEXT_FOLDER } from './install.js';

const NEXT = join(NEXT_FOLDER, 'node_modules/next/dist/bin/next');
const RUNS = join(NEXT_FOLDER, '.runs');

/** What the apps load their data from. It answers `/NAME` with `NAME@VERSION`. */
export async function startOrigin() {
  const versions = new Map();
  const holds = new Map();
  const server = createServer(async (request, response) => {
    const name = request.url.slice(1);
    const body = `${name}@${versions.get(name) ?? 1}`;
    origin.requests.push(name);
    await holds.get(name);
    response.end(body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const origin = {
    url: `http://127.0.0.1:${server.address().port}`,
    requests: [],
    change: (name) => void versions.set(name, (versions.get(name) ?? 1) + 1),
    /** Delays the answers for a name until the returned function is called. */
    hold(name) {
      let release;
      holds.set(name, new Promise((resolve) => (release = resolve)));
      return release;
    },
    reset() {
      versions.clear();
      origin.requests = [];
    },
    close: () => server.close().closeAllConnections(),
  };
  return origin;
}

function run(args, cwd, env) {
  const child = spawn(process.execPath, args, {
    cwd,
    env: { ...process.env, NODE_ENV: 'production', NEXT_TELEMETRY_DISABLED: '1', ...env },
  });
  const running = { child, output: '', exited: once(child, 'close') };
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (text) => (running.output += text));
  }
  return running;
}

/** Builds the app made of these folders of `apps/`. */
export async function buildApp(parts, origin, buildEnv = {}) {
  installNext();
  mkdirSync(RUNS, { recursive: true });
  const folder = mkdtempSync(join(RUNS, 'app-'));
  const remove = () => rmSync(folder, { recursive: true, force: true });
  for (const part of parts) cpSync(join(NEXT_FOLDER, 'apps', part), folder, { recursive: true });
  for (const file of ['package.json', 'dist']) {
    const installed = join(folder, 'node_modules/memshare', file);
    cpSync(join(NEXT_FOLDER, '../..', file), installed, { recursive: true });
  }

  const env = { ORIGIN: origin.url, BUILD_SECRET: 'known', ...buildEnv };
  const build = run([NEXT, 'build'], folder, env);
  if ((await build.exited)[0] !== 0) {
    remove();
    throw new Error(`next build failed:\n${build.output}`);
  }
  return {
    folder,
    output: build.output,
    remove,
    start: (env) =>
      serve([NEXT, 'start', '-H', '127.0.0.1', '-p', '0'], folder, { ORIGIN: origin.url, ...env }),
    /** Returns a function that undoes what the handler of Next.js writes from now on. */
    keepBuild() {
      const [built, kept] = [join(folder, '.next'), join(folder, '.next-kept')];
      const copy = (from, to) => {
        for (const part of ['server', 'cache/fetch-cache']) {
          mkdirSync(join(from, part), { recursive: true });
          rmSync(join(to, part), { recursive: true, force: true });
          cpSync(join(from, part), join(to, part), { recursive: true, preserveTimestamps: true });
        }
      };
      copy(built, kept);
      return () => copy(kept, built);
    },
  };
}

/** Runs a Next.js server, and resolves once it is ready. */
export async function serve(args, folder, env) {
  const running = run(args, folder, env);
  const url = await new Promise((resolve, reject) => {
    running.child.stdout.on('data', () => {
      if (running.output.includes('Ready in')) resolve(/http:\S+:\d+/.exec(running.output)[0]);
    });
    running.exited.then(() => reject(new Error(`Next.js did not start:\n${running.output}`)));
  });
  return {
    url,
    pid: running.child.pid,
    output: () => running.output,
    async stop() {
      running.child.kill('SIGKILL');
      await running.exited;
    },
  };
}
