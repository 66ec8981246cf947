import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/** Stands between clients and a server of the test's own, as a network that can stall. */
export async function startProxy(server) {
  const pairs = new Set();
  const proxy = createServer((client) => {
    const upstream = connect(server.port, '127.0.0.1');
    const pair = { client, upstream, held: undefined, unsent: undefined, refusal: undefined };
    pairs.add(pair);
    client.on('data', (bytes) => (pair.unsent ? pair.unsent.push(bytes) : upstream.write(bytes)));
    upstream.on('data', (bytes) => {
      if (pair.refusal) client.write(`${bytes}`.replaceAll('+OK\r\n', `-${pair.refusal}\r\n`));
      else if (pair.held) pair.held.push(bytes);
      else client.write(bytes);
    });
    for (const socket of [client, upstream]) {
      socket.setNoDelay().on('error', () => {});
      socket.on('close', () => drop(pair));
    }
  });
  const drop = (pair) => {
    pairs.delete(pair);
    pair.client.destroy();
    pair.upstream.destroy();
  };
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    proxy.close();
    pairs.forEach(drop);
  });

  return {
    url: `redis://127.0.0.1:${proxy.address().port}`,
    /** Keeps back what the server sends on the connections that are open now. */
    hold: () => pairs.forEach((pair) => (pair.held = [])),
    held: () => [...pairs].flatMap(({ held }) => held ?? []).join(''),
    /** Delivers it in one piece. */
    release() {
      for (const pair of pairs) {
        pair.client.write(Buffer.concat(pair.held ?? []));
        pair.held = undefined;
      }
    },
    /** Like `hold`, `held` and `release`, for what the clients send. */
    holdCommands: () => pairs.forEach((pair) => (pair.unsent = [])),
    heldCommands: () => [...pairs].flatMap(({ unsent }) => unsent ?? []).join(''),
    releaseCommands() {
      for (const pair of pairs) {
        pair.upstream.write(Buffer.concat(pair.unsent ?? []));
        pair.unsent = undefined;
      }
    },
    /** Leads new connections to another server, as a DNS name does after a failover. */
    pointAt: (other) => void (server = other),
    /** Turns each OK on the connections that are open now into this error. */
    refuseWith: (error) => pairs.forEach((pair) => (pair.refusal = error)),
    dropAll: () => pairs.forEach(drop),
  };
}
