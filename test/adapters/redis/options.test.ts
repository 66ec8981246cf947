import { expect, it } from 'vitest';
import { createRedisTier } from '../../../src/adapters/redis/index.js';
import { openCache } from '../../support/caches.js';

const client = { isOpen: true, options: {}, duplicate: () => expect.unreachable() };

it.each([
  [{ prefix: 1 }, 'INVALID_TYPE'],
  [{ prefix: '\ud800' }, 'OUT_OF_RANGE'],
  [{ localTtl: 0 }, 'OUT_OF_RANGE'],
  [{ localTtl: '1s' }, 'INVALID_TYPE'],
  [{ timeout: NaN }, 'OUT_OF_RANGE'],
  [{ timeout: Infinity }, 'OUT_OF_RANGE'],
  [{ onError: true }, 'INVALID_TYPE'],
  [{ localTtlMs: 1 }, 'UNKNOWN_OPTION'],
  [null, 'INVALID_TYPE'],
])('refuses the options %o before it connects', async (options, code) => {
  const opening = createRedisTier(openCache({ capacity: '1MiB' }), client, options);
  await expect(opening).rejects.toMatchObject({ code: `ERR_MEMSHARE_${code}` });
});

it.each([undefined, 'redis://', {}, { ...client, isOpen: false }])(
  'refuses %o as a client',
  async (wrong) => {
    const opening = createRedisTier(openCache({ capacity: '1MiB' }), wrong);
    await expect(opening).rejects.toThrow('client must be a connected client or cluster');
  },
);

it('refuses what is not a cache', async () => {
  await expect(createRedisTier(new Map(), client)).rejects.toThrow('cache must be a Memshare');
});
