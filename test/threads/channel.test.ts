/** What sharing and freeing take from Node that Node does not document. Each test fails if its part goes. */
import { randomUUID } from 'node:crypto';
import { expect, onTestFinished, test, vi } from 'vitest';
import { discard } from '../../src/support/free-buffer.js';
import { Channel, checkRuntime } from '../../src/threads/common/channel.js';

function open(name, onBatch?) {
  const channel = new Channel(name, onBatch);
  onTestFinished(() => channel.close());
  return channel;
}

test("a BroadcastChannel's handle tells whether there is another end", () => {
  expect(() => checkRuntime('shareAs')).not.toThrow();
  const name = randomUUID();
  const first = open(name);
  expect(first.hasPeer()).toBe(false);
  open(name);
  expect(first.hasPeer()).toBe(true);
});

test('a handle that is transferred to a closed port leaves its channel at once', () => {
  const name = randomUUID();
  const [first, second] = [open(name), open(name)];
  second.close();
  expect(first.hasPeer()).toBe(false);
});

test('a buffer that is transferred to a closed port is freed at once', () => {
  const buffer = new ArrayBuffer(2 ** 24);
  const { arrayBuffers } = process.memoryUsage();
  discard(buffer);
  expect(process.memoryUsage().arrayBuffers).toBeLessThan(arrayBuffers - 2 ** 23);
});

test('if the handle cannot be transferred, the channel closes when the event loop turns', async () => {
  const name = randomUUID();
  const [first, second] = [open(name), open(name)];
  const spy = vi.spyOn(MessagePort.prototype, 'postMessage').mockImplementationOnce(() => {
    throw new DOMException('not transferable', 'DataCloneError');
  });
  second.close();
  expect(spy).toHaveBeenCalledOnce();
  spy.mockRestore();
  await vi.waitFor(() => expect(first.hasPeer()).toBe(false), { interval: 1 });
});

test('messages can be taken in without a turn of the event loop', () => {
  const [name, onBatch] = [randomUUID(), vi.fn()];
  const receiver = open(name, onBatch);
  open(name).sendNow('hello');
  receiver.receiveNow();
  expect(onBatch.mock.calls).toEqual([[['hello']]]);
});
