/**
 * A closed loop: each connection sends a batch, and sends the next once it has every reply. Batches
 * and their replies are made beforehand, so that the generator costs as little as Node allows.
 */
import { connect } from 'node:net';
import { seededRandom } from '../../../src/cli/traces/random.js';
import { Client, LOOPBACK } from '../../adapters/memcached/client.js';

export const CONNECTIONS = 16;
export const KEYS = 100_000;
export const VALUE_BYTES = 256;
const VALUE = 'v'.repeat(VALUE_BYTES);
const STALL_MS = 10_000;

export interface Batch {
  request: Buffer;
  reply: Buffer;
}

const keyOf = (id: number) => `key:${String(id).padStart(12, '0')}`;
const setOf = (id: number) => `set ${keyOf(id)} 0 0 ${VALUE_BYTES}\r\n${VALUE}\r\n`;

/** Stores every key, so that each reply is known beforehand. */
export async function fill(port: number): Promise<void> {
  const client = await Client.connect(port);
  for (let first = 0; first < KEYS; first += 1000) {
    client.send(Array.from({ length: 1000 }, (_, i) => setOf(first + i)).join(''));
    await client.read('STORED\r\n'.repeat(1000));
  }
  client.socket.destroy();
}

export function makeBatches(writeShare: number, depth: number): Batch[] {
  const random = seededRandom(1);
  return Array.from({ length: Math.ceil(KEYS / depth) }, () => {
    let request = '';
    let reply = '';
    for (let i = 0; i < depth; i++) {
      const id = Math.floor(random() * KEYS);
      const isWrite = random() < writeShare;
      request += isWrite ? setOf(id) : `get ${keyOf(id)}\r\n`;
      reply += isWrite
        ? 'STORED\r\n'
        : `VALUE ${keyOf(id)} 0 ${VALUE_BYTES}\r\n${VALUE}\r\nEND\r\n`;
    }
    return { request: Buffer.from(request), reply: Buffer.from(reply) };
  });
}

/** Returns how long each batch took, in milliseconds. A wrong reply ends the run. */
export async function applyLoad(
  port: number,
  batches: Batch[],
  seconds: number,
): Promise<number[]> {
  const endsAtMs = performance.now() + 1000 * seconds;
  const latenciesMs: number[] = [];
  let sent = 0;

  const drive = (resolve: () => void, reject: (error: Error) => void) => {
    let batch: Batch;
    let receivedBytes = 0;
    let sentAtMs = 0;
    const sendNext = () => {
      sentAtMs = performance.now();
      if (sentAtMs >= endsAtMs) return void socket.end(resolve);
      batch = batches[sent++ % batches.length];
      receivedBytes = 0;
      socket.write(batch.request);
    };
    const buffer = Buffer.alloc(64 * 1024);
    const callback = (lengthBytes: number) => {
      const start = receivedBytes;
      receivedBytes = Math.min(start + lengthBytes, batch.reply.length);
      if (buffer.compare(batch.reply, start, receivedBytes, 0, lengthBytes) !== 0) {
        socket.destroy(new Error(`wrong reply: ${buffer.toString('latin1', 0, 80)}`));
      } else if (receivedBytes === batch.reply.length) {
        latenciesMs.push(performance.now() - sentAtMs);
        sendNext();
      }
      return true;
    };
    const socket = connect({ port, host: LOOPBACK, noDelay: true, onread: { buffer, callback } });
    const giveUp = () => socket.destroy(new Error('the server stopped answering'));
    const watchdog = setTimeout(giveUp, 1000 * seconds + STALL_MS);
    socket.on('connect', sendNext).on('error', reject);
    socket.on('close', () => {
      clearTimeout(watchdog);
      reject(new Error('the server closed the connection'));
    });
  };

  await Promise.all(Array.from({ length: CONNECTIONS }, () => new Promise<void>(drive)));
  return latenciesMs;
}
