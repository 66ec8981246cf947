/**
 * Memory for the bytes that a read returns.
 *
 * A collection frees large copies by the hundred. When that leaves the top of glibc's heap empty, glibc
 * hands it back to the kernel, and the next copies take a page fault for every 4 KiB, which costs more
 * than the copying. So a small block is allocated among the copies now and then, and pins the heap's
 * top. The blocks are held weakly, so the first full collection frees them and the memory beneath.
 *
 * That Node takes buffers from `malloc` is undocumented. With any other allocator the pins are merely
 * useless: they take a MiB at most, and nothing reads them.
 */
import { KiB, MiB } from '../../support/numbers.js';

/** Too large for the gaps that small allocations leave, and too small for a mapping of its own. */
const PIN_BYTES = 64 * KiB;
const BYTES_BETWEEN_PINS = 4 * MiB;
/** Enough to span what V8 lets pile up between two collections. */
const PIN_COUNT = 16;
/** Smaller copies fill the gaps in the heap, and need no pins. */
const LEAST_COUNTED_BYTES = 4 * KiB;

let pins: WeakRef<Buffer[]> | undefined;
let bytesSincePin = 0;

/** The memory is not cleared, so the caller must fill all of it. */
export function allocateCopy(lengthBytes: number, asBuffer: boolean): Uint8Array {
  if (lengthBytes >= LEAST_COUNTED_BYTES && (bytesSincePin += lengthBytes) >= BYTES_BETWEEN_PINS)
    pin();
  return asBuffer ? Buffer.allocUnsafe(lengthBytes) : new Uint8Array(lengthBytes);
}

function pin(): void {
  bytesSincePin = 0;
  let blocks = pins?.deref();
  if (blocks === undefined) pins = new WeakRef((blocks = []));
  if (blocks.push(Buffer.allocUnsafeSlow(PIN_BYTES)) > PIN_COUNT) blocks.shift();
}
