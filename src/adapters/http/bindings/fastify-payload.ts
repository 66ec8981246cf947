/** The kinds of payload that Fastify hands to `onSend` hooks: how to watch each, and make it again. */
import { Readable } from 'node:stream';
import type { Answer } from '../protocol/answer.js';
import { editedValue } from '../protocol/header-edits.js';
import type { BodyForm, BodyObserver } from '../protocol/messages.js';
import { discard, observed } from './web-messages.js';

type WebStream = ReadableStream<Uint8Array>;

export function formOf(payload: unknown): BodyForm {
  if (payload === undefined || payload === null) return 'none';
  if (typeof payload === 'string') return 'text';
  if (typeof (payload as Readable).pipe === 'function') return 'stream';
  if (typeof (payload as WebStream).getReader === 'function') return 'web-stream';
  return Object.prototype.toString.call(payload) === '[object Response]' ? 'response' : 'bytes';
}

/** Shows a payload to the observer as it is sent, and returns the payload to send. */
export function watchPayload(payload: unknown, observer: BodyObserver): unknown {
  switch (formOf(payload)) {
    case 'stream':
      // Unlike `on`, this does not set the stream flowing before its reader is ready.
      return (payload as Readable)
        .prependListener('data', (data) => showChunk(data, observer))
        .prependListener('end', () => void observer.end());
    case 'web-stream':
      return observed(payload as WebStream, observer);
    case 'response': {
      const response = payload as Response;
      if (response.body) return new Response(observed(response.body, observer), response);
      break;
    }
    case 'none':
      break;
    default:
      showChunk(payload, observer);
  }
  void observer.end();
  return payload;
}

/** A stored body in the form in which the handler gave it. It is a copy, which hooks may change. */
export function payloadOf({ status, edits, form, body }: Answer['response']): unknown {
  switch (form) {
    case 'none':
      return undefined;
    case 'text':
      return body.toString();
    case 'stream':
      return Readable.from([Buffer.from(body)], { objectMode: false });
    case 'web-stream':
      return new Response(body).body;
    case 'response': {
      const type = editedValue(edits, 'content-type');
      const headers: Record<string, string> = type ? { 'content-type': type } : {};
      return new Response(status === 204 ? null : body, { status, headers });
    }
    default:
      return Buffer.from(body);
  }
}

/** The bytes of a payload that has them at hand. */
export function bytesOf(payload: unknown): Buffer | undefined {
  if (typeof payload === 'string') return Buffer.from(payload);
  return Buffer.isBuffer(payload) ? payload : undefined;
}

/** Lets go of a payload that will not be sent. */
export function discardPayload(payload: unknown): void {
  const form = formOf(payload);
  if (form === 'stream') (payload as Readable).on('error', () => {}).destroy?.();
  else if (form === 'web-stream') discard(payload as WebStream);
  else if (form === 'response') discard((payload as Response).body);
}

/** Lets a hook's stream of a stored body run out. A compressor would log it as an error if cut short. */
export function drainPayload(payload: unknown): void {
  if (formOf(payload) === 'stream') (payload as Readable).on('error', () => {}).resume();
  else discardPayload(payload);
}

/** A hook may know what to do with other things, but the cache does not. */
function showChunk(data: unknown, observer: BodyObserver): void {
  if (typeof data === 'string' || ArrayBuffer.isView(data)) observer.chunk(data as Uint8Array);
  else observer.abort();
}
