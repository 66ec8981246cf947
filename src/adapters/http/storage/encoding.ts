/**
 * A response as it lies in the cache. It is bytes, so the cache's codec plays no part:
 *
 *     | version: u8 | length of the head: u32 | head: JSON | body |
 *
 * A snapshot may bring in a response from another release. One of another version is a miss.
 */
import type { HeaderEdits, StoredResponse } from '../protocol/messages.js';

/** The head's JSON, in which the edits are named `changes`. */
type StoredHead = Omit<StoredResponse, 'body' | 'edits'> & { readonly changes: HeaderEdits };

const VERSION = 1;
const HEAD_START = 5;

/** The cache hands out the same bytes for as long as an entry is hot, so those are parsed once. */
const decoded = new WeakMap<Buffer, StoredResponse>();

export function encode({ body, edits, ...rest }: StoredResponse): Buffer {
  const head = Buffer.from(JSON.stringify({ ...rest, changes: edits } satisfies StoredHead));
  const prefix = Buffer.alloc(HEAD_START);
  prefix.writeUInt32LE(head.length, prefix.writeUInt8(VERSION));
  return Buffer.concat([prefix, head, body]);
}

export function decode(bytes: unknown): StoredResponse | undefined {
  if (!Buffer.isBuffer(bytes) || bytes[0] !== VERSION) return undefined;
  let response = decoded.get(bytes);
  if (response === undefined) {
    const bodyStart = HEAD_START + bytes.readUInt32LE(1);
    const json = bytes.toString('utf8', HEAD_START, bodyStart);
    const { changes, ...rest } = JSON.parse(json) as StoredHead;
    response = { ...rest, edits: changes, body: bytes.subarray(bodyStart) };
    decoded.set(bytes, response);
  }
  return response;
}
