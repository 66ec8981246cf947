/**
 * The decoded values that `getFrozen` hands out again, within a bound on the heap that they take.
 * The caller drops a value when its entry changes.
 *
 * While there is room, every value is kept. After that a newcomer must have been asked for three
 * times, and more often than the values that it would push out, so a scan changes nothing. It may
 * push out only its own tenant's values or those of a tenant that holds more, so a flood from one
 * tenant leaves every other its equal share.
 */
import { freeBuffer } from '../../support/free-buffer.js';
import { clamp, powerOfTwoBelow } from '../../support/numbers.js';
import { type Footprint, freeze } from './freeze.js';

/** Where a value's entry is. Here it is only a key. */
type Address = number;

/** The heap that one `Kept` takes, with its list of shapes and its places in the map and the ring. */
const KEPT_BYTES = 240;
const MIN_SIGHTINGS = 3;
/** A sighting is one word: a count of uses in these low bits, and the key's hash in the rest. */
const MAX_USES = 15;
const BOUND_BYTES_PER_SIGHTING = 256;
const MAX_SIGHTINGS = 2 ** 18;
const VICTIM_SAMPLE = 8;

/** The bytes of one tenant, or of one shape. It is reference-counted by the values that hold it. */
interface Account {
  readonly name: string;
  bytes: number;
  holders: number;
}

export interface Kept {
  readonly value: unknown;
  /** Set by the caller, which compares it later to tell whether the value is still current. */
  readonly stamp: number;
  address: Address;
  readonly bytes: number;
  readonly tenant: Account;
  readonly shapes: readonly Account[];
  uses: number;
  /** Its place in the ring. */
  place: number;
}

/** Where a value comes from. */
export interface Origin {
  readonly tenant: string;
  readonly hash: number;
  readonly address: Address;
  readonly stamp: number;
}

export class FrozenValues {
  private readonly byAddress = new Map<Address, Kept>();
  private readonly ring: Kept[] = [];
  private hand = 0;
  private readonly tenants = new Map<string, Account>();
  private readonly shapes = new Map<string, Account>();
  private keptBytes = 0;
  /** How often keys that are not kept have been asked for. On a collision, the newer key wins. */
  private sightings: Int32Array | undefined = undefined;

  constructor(
    private boundBytes: number,
    /** Whether a user's `codec` makes the values. */
    private readonly isFromCodec: boolean,
  ) {}

  get bytes(): number {
    return this.keptBytes === 0 ? 0 : this.keptBytes + (this.sightings?.byteLength ?? 0);
  }

  find(address: Address): Kept | undefined {
    const kept = this.byAddress.get(address);
    if (kept !== undefined && kept.uses < MAX_USES) kept.uses++;
    return kept;
  }

  /** Returns the value frozen. With an `origin`, it also keeps the value if that is worth the room. */
  freeze(value: unknown, storedBytes = 0, origin?: Origin): unknown {
    const footprint = freeze(value, storedBytes, this.isFromCodec);
    if (origin === undefined) return footprint.value;
    this.drop(origin.address);
    const uses = this.hasRoom(footprint) ? 1 : this.makeRoom(footprint, origin);
    if (uses > 0) this.keep(footprint.value, footprint, origin, uses);
    return footprint.value;
  }

  move(from: Address, to: Address): void {
    const kept = this.byAddress.get(from);
    if (kept === undefined) return;
    this.byAddress.delete(from);
    this.byAddress.set((kept.address = to), kept);
  }

  drop(address: Address): void {
    const kept = this.byAddress.get(address);
    if (kept === undefined) return;
    this.byAddress.delete(address);
    const last = this.ring.pop()!;
    if (last !== kept) this.ring[(last.place = kept.place)] = last;
    this.keptBytes -= kept.bytes;
    kept.tenant.bytes -= kept.bytes;
    if (--kept.tenant.holders === 0) this.tenants.delete(kept.tenant.name);
    for (const shape of kept.shapes) {
      if (--shape.holders > 0) continue;
      this.shapes.delete(shape.name);
      this.keptBytes -= shape.bytes;
    }
  }

  resize(boundBytes: number): void {
    this.boundBytes = boundBytes;
    if (this.sightings !== undefined) freeBuffer(this.sightings.buffer);
    this.sightings = undefined;
    while (this.keptBytes > boundBytes) this.drop(this.victim(() => true)!.address);
  }

  private get sightingCount(): number {
    return clamp(powerOfTwoBelow(this.boundBytes / BOUND_BYTES_PER_SIGHTING), 1, MAX_SIGHTINGS);
  }

  private get limitBytes(): number {
    return this.boundBytes - this.sightingCount * Int32Array.BYTES_PER_ELEMENT;
  }

  private hasRoom({ bytes, shapes }: Footprint): boolean {
    let totalBytes = this.keptBytes + KEPT_BYTES + bytes;
    for (const [name, shapeBytes] of shapes) if (!this.shapes.has(name)) totalBytes += shapeBytes;
    return totalBytes <= this.limitBytes;
  }

  /** Returns how often the newcomer has been asked for, or 0 if it is turned away. */
  private makeRoom(footprint: Footprint, { tenant, hash }: Origin): number {
    let aloneBytes = KEPT_BYTES + footprint.bytes;
    for (const shapeBytes of footprint.shapes.values()) aloneBytes += shapeBytes;
    const uses = aloneBytes > this.limitBytes ? 0 : this.sight(hash);
    if (uses < MIN_SIGHTINGS) return 0;
    while (!this.hasRoom(footprint)) {
      const heldBytes = (this.tenants.get(tenant)?.bytes ?? 0) + footprint.bytes;
      const victim = this.victim((other) => other.name === tenant || other.bytes > heldBytes);
      if (victim === undefined) return 0;
      if (victim.uses >= uses) {
        // Halving the count ages it, so that a value that is no longer hot gives way in the end.
        victim.uses >>= 1;
        return 0;
      }
      this.drop(victim.address);
    }
    return uses;
  }

  private sight(hash: number): number {
    const sightings = (this.sightings ??= new Int32Array(this.sightingCount));
    const at = hash & (sightings.length - 1);
    const isSame = (sightings[at] | MAX_USES) === (hash | MAX_USES);
    const uses = isSame ? Math.min((sightings[at] & MAX_USES) + 1, MAX_USES) : 1;
    sightings[at] = (hash & ~MAX_USES) | uses;
    return uses;
  }

  /** The least used of the next few values, among those whose tenants may be taken from. */
  private victim(mayTakeFrom: (tenant: Account) => boolean): Kept | undefined {
    let victim: Kept | undefined;
    for (let left = Math.min(VICTIM_SAMPLE, this.ring.length); left > 0; left--) {
      const kept = this.ring[(this.hand = (this.hand + 1) % this.ring.length)];
      if (mayTakeFrom(kept.tenant) && kept.uses < (victim?.uses ?? Infinity)) victim = kept;
    }
    return victim;
  }

  private keep(value: unknown, footprint: Footprint, origin: Origin, uses: number): void {
    const { address, stamp } = origin;
    const bytes = Math.ceil(KEPT_BYTES + footprint.bytes);
    const tenant = hold(this.tenants, origin.tenant);
    const shapes = [...footprint.shapes].map(([name, shapeBytes]) => {
      const shape = hold(this.shapes, name);
      if (shape.holders === 1) this.keptBytes += shape.bytes = shapeBytes;
      return shape;
    });
    tenant.bytes += bytes;
    this.keptBytes += bytes;
    const kept = { value, stamp, address, bytes, tenant, shapes, uses, place: this.ring.length };
    this.ring.push(kept);
    this.byAddress.set(address, kept);
  }
}

function hold(accounts: Map<string, Account>, name: string): Account {
  const account = accounts.get(name) ?? { name, bytes: 0, holders: 0 };
  if (account.holders++ === 0) accounts.set(name, account);
  return account;
}
