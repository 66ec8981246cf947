import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, test, vi } from 'vitest';

/** Loads the module during one request, and returns the store that its timers see during another. */
async function storeOfTimers() {
  const storage = new AsyncLocalStorage();
  vi.resetModules();
  const { withoutContext } = await storage.run(
    'first',
    () => import('../../src/support/async-context.js'),
  );
  return storage.run('second', () =>
    withoutContext(() => new Promise((resolve) => setImmediate(() => resolve(storage.getStore())))),
  );
}

test("Node still keeps a resource's stores where the cache empties them", async () => {
  expect(await storeOfTimers()).toBeUndefined();
});

test('if it did not, timers would still carry no later request', async () => {
  const own = Object.getOwnPropertySymbols;
  const hidden = vi
    .spyOn(Object, 'getOwnPropertySymbols')
    .mockImplementation((value) =>
      value?.constructor?.name === 'AsyncResource' ? [] : own(value),
    );
  expect(await storeOfTimers().finally(() => hidden.mockRestore())).toBe('first');
});
