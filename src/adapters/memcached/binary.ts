/**
 * As much of the binary protocol as it takes to refuse it. A binary client can read nothing but a
 * binary reply, and waits for one to each request. Requests and replies have the same header:
 *
 *     0       1        2       6        8             12       16     24
 *     +-------+--------+-------+--------+-------------+--------+------+
 *     | magic | opcode |  ...  | status | body length | opaque | cas  |
 *     +-------+--------+-------+--------+-------------+--------+------+
 */
import type { Binary } from './command.js';

export const REQUEST_MAGIC = 0x80;
export const HEADER_BYTES = 24;

const REPLY_MAGIC = 0x81;
const OPCODE = 1;
const STATUS = 6;
const BODY_LENGTH = 8;
/** The client's own number for the request, by which it knows the reply. */
const OPAQUE = 12;

const NOT_SUPPORTED = 0x83;
const REASON = 'the binary protocol is not supported; use the text protocol';

export function parseBinaryHeader(request: Buffer): Binary {
  const header = Buffer.alloc(HEADER_BYTES);
  header[0] = REPLY_MAGIC;
  header[OPCODE] = request[OPCODE];
  header.writeUInt16BE(NOT_SUPPORTED, STATUS);
  header.writeUInt32BE(REASON.length, BODY_LENGTH);
  header.writeUInt32BE(request.readUInt32BE(OPAQUE), OPAQUE);
  const reply = header.toString('latin1') + REASON;
  return { type: 'binary', noreply: false, reply, bodyBytes: request.readUInt32BE(BODY_LENGTH) };
}
