/** These need no Next.js. The rest are in test/integration/. */
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Memshare } from 'memshare';
import { createCacheHandler, createUseCacheHandler } from 'memshare/next';
import { describe, expect, it, onTestFinished, vi } from 'vitest';

function enterAppWith(version) {
  const folder = mkdtempSync(join(tmpdir(), 'memshare-next-'));
  mkdirSync(join(folder, 'node_modules/next'), { recursive: true });
  writeFileSync(join(folder, 'node_modules/next/package.json'), JSON.stringify({ version }));
  const cwd = vi.spyOn(process, 'cwd').mockReturnValue(folder);
  onTestFinished(() => {
    cwd.mockRestore();
    rmSync(folder, { recursive: true });
  });
}

describe.each([createCacheHandler, createUseCacheHandler])('$name', (create) => {
  const failure = (code, text) =>
    expect.objectContaining({ code, message: expect.stringContaining(text) });

  it.each(['15.5.9', '16.4.6', '16.5.0-canary.1', '16.6.0', '16.50.0', '17.0.0'])(
    'refuses Next.js %s',
    (version) => {
      enterAppWith(version);
      const text = `supports Next.js 16.5.x, but this is Next.js ${version}`;
      expect(() => create({ capacity: '1MiB' })).toThrow(
        failure('ERR_MEMSHARE_UNSUPPORTED_RUNTIME', text),
      );
    },
  );

  it('says when there is no Next.js', () => {
    expect(() => create({ capacity: '1MiB' })).toThrow('no Next.js was found');
  });

  it.each([
    [undefined, 'INVALID_TYPE', 'options'],
    [{}, 'INVALID_TYPE', 'capacity'],
    [{ capacity: '1MiB', tenant: 1 }, 'INVALID_TYPE', 'tenant'],
    [{ capacity: '1MiB', size: 1 }, 'UNKNOWN_OPTION', 'size'],
    [{ capacity: '1MiB', ttl: 1 }, 'OUT_OF_RANGE', 'Next.js sets each lifetime'],
    [{ cache: new Map() }, 'INVALID_TYPE', 'a Memshare'],
    [{ cache: new Memshare({ capacity: '1MiB' }), capacity: '2MiB' }, 'UNKNOWN_OPTION', 'capacity'],
  ])('refuses bad options (%#)', (options, code, text) => {
    expect(() => create(options)).toThrow(failure(`ERR_MEMSHARE_${code}`, text));
  });
});
