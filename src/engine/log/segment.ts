/**
 * An address is 32 bits: a segment's id (14), then an offset in words (18). That spans 16 GiB, and
 * lets segments of different sizes share one log. Addresses are signed, as typed arrays return them.
 */
export type Address = number;

/** No record can start in the last word of the last segment. */
export const NO_ADDRESS: Address = -1;
export const SEGMENT_ID_COUNT = 2 ** 14;

const OFFSET_BITS = 18;
export const SAMPLES_PER_SEGMENT = 16;

export function segmentIdOf(address: Address): number {
  return address >>> OFFSET_BITS;
}

export function offsetOf(address: Address): number {
  return (address & ((1 << OFFSET_BITS) - 1)) << 2;
}

export function addressOf(segmentId: number, offset: number): Address {
  return (segmentId << OFFSET_BITS) | (offset >>> 2);
}

/** A buffer that fills with records from front to back, and what is known of them without a scan. */
export class Segment {
  readonly view: DataView;
  readonly bytes: Buffer;
  /** The size of its buffer, or less if it holds one large dictionary in a shared buffer that was rounded up. */
  sizeBytes: number;

  usedBytes = 0;
  liveBytes = 0;
  liveRecords = 0;
  /** The bytes of dead records that a pass has copied to other segments. Freeing them gains nothing. */
  movedBytes = 0;
  /** The offsets of the records at evenly spaced points, from which the arbiter samples the log. */
  readonly sampleOffsets: number[] = [];
  private nextSampleOffset = 0;
  /** While this stays the same, an offset that led to a record still does. */
  resets = 0;

  /** No entry here is to be discarded before this time. */
  earliestDiscardAt = Infinity;
  /** Until this time, too little has expired here to be worth a sweep. */
  dueAt = Infinity;
  /** An upper bound on the footprint of the entries here that have lifetimes. */
  mortalBytes = 0;

  /** It is a head or a source of a pass, so it must not be reused even when it is empty. */
  held = false;
  /** A pass is working on it, perhaps on another thread, so its values must not change. */
  inPass = false;
  /** A worker that hung may yet write to its unused end, so it is never filled again. */
  mustNotBeReused = false;

  constructor(
    readonly id: number,
    readonly buffer: ArrayBufferLike,
  ) {
    this.view = new DataView(buffer);
    this.bytes = Buffer.from(buffer);
    this.sizeBytes = buffer.byteLength;
  }

  get freeBytes(): number {
    return this.sizeBytes - this.usedBytes;
  }

  /** Takes the next `sizeBytes` for a record, and returns their offset. */
  claim(sizeBytes: number): number {
    const offset = this.usedBytes;
    this.usedBytes += sizeBytes;
    this.liveBytes += sizeBytes;
    this.liveRecords++;
    while (this.nextSampleOffset < this.usedBytes) {
      this.sampleOffsets.push(offset);
      this.nextSampleOffset += this.sizeBytes / SAMPLES_PER_SEGMENT;
    }
    return offset;
  }

  /** Forgets the records, but leaves their bytes. */
  reset(): void {
    this.resets++;
    this.usedBytes = this.liveBytes = this.liveRecords = this.movedBytes = this.mortalBytes = 0;
    this.sampleOffsets.length = this.nextSampleOffset = 0;
    this.earliestDiscardAt = this.dueAt = Infinity;
  }
}
