import { Memshare } from 'memshare';
import { expect, it, onTestFinished, vi } from 'vitest';
import { run, snippet } from './manual.js';

it('has one cache however often its module runs, and never reads the date', () => {
  const dateNow = vi.spyOn(Date, 'now');
  onTestFinished(() => dateNow.mockRestore());
  const scope = { Memshare, globalThis: {} };
  const load = () => run(`${snippet('next.md', 'lib/cache.mjs')} return cache;`, scope);
  load().set('acme', 'key', 'value', { ttl: 60_000 });
  const value = load().get('acme', 'key');
  expect(dateNow).not.toHaveBeenCalled();
  expect(value).toBe('value');
});
