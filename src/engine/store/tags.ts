/**
 * A tag is a record in the log, under its tenant and name, for as long as some entry carries it. Its
 * version is the tick at which it was written. A tagged entry ends with a reference to each of its
 * tags, and is valid while all of them still lead to a record. A tag's value is its weight, as an f64.
 *
 * To invalidate a tag is to remove its record. That takes constant time, leaves nothing behind, and
 * touches no entry of another tag or tenant. A tag's weight is the sum of its entries' weights: it
 * counts references, and tells how much garbage an invalidation leaves for the sweeper.
 */
import { createHash } from 'node:crypto';
import { Encoded } from '../../values/codec/value-codec.js';
import * as record from '../log/record.js';
import { type Address, NO_ADDRESS, offsetOf } from '../log/segment.js';
import type { Owner } from '../index/key.js';
import { NO_CURSOR } from '../index/page.js';
import type { Tenant } from '../tenants/tenant.js';
import { keyOf } from './contents.js';
import type { Lookup } from './lookup.js';
import type { Store } from './store.js';
import { payloadBytesOf, referencesOf, type TagReference } from './trailer.js';

export const MAX_TAGS = 1024;
export const NO_TAGS: readonly string[] = [];
/** Up to here, a search of an array is quicker than making a `Set`. */
const FEW_TAGS = 8;
/** So that a tag fits in one record in the smallest cache. */
const MAX_NAME_LENGTH = 48;
const WEIGHT_BYTES = 8;

/** The value of a tag that no entry carries yet. */
export const NO_WEIGHT = new Encoded(0, WEIGHT_BYTES, new Uint8Array(WEIGHT_BYTES));

/**
 * The name under which a tag is stored. A long tag becomes a digest, which is longer than any plain name, so
 * the two cannot collide.
 */
export function tagName(tag: string): string {
  if (tag.length <= MAX_NAME_LENGTH) return tag;
  const digest = createHash('sha256').update(tag, 'utf16le').digest('hex');
  return digest.slice(0, MAX_NAME_LENGTH + 1);
}

/** Returns `names`, which are distinct, followed by the stored name of each tag that is not among them. */
export function addTagNames(names: readonly string[], tags: readonly string[]): readonly string[] {
  if (tags.length === 0) return names;
  if (names.length + tags.length > FEW_TAGS) return [...new Set([...names, ...tags.map(tagName)])];
  if (names.length === 0 && tags.every(isOwnName)) return tags;
  const all = names.slice();
  for (const tag of tags) {
    const name = tagName(tag);
    if (!all.includes(name)) all.push(name);
  }
  return all;
}

/** Whether a tag is stored under itself, and is the first of its kind among `tags`. */
function isOwnName(tag: string, index: number, tags: readonly string[]): boolean {
  for (let i = 0; i < index; i++) if (tags[i] === tag) return false;
  return tag.length <= MAX_NAME_LENGTH;
}

/** The record that a reference leads to, unless its tag was invalidated. */
export function findTag(
  lookup: Lookup,
  owner: Owner,
  { hash, version }: TagReference,
): Address | undefined {
  const page = lookup.index.pageOf(hash);
  for (let cursor = page.first(hash); cursor !== NO_CURSOR; cursor = page.next(hash, cursor)) {
    const tag = page.addressAt(cursor);
    const isSameVersion = record.lastAccessOf(lookup.log.viewOf(tag), offsetOf(tag)) === version;
    if (isSameVersion && lookup.isOf(tag, owner, record.TAG)) return tag;
  }
  return undefined;
}

/** The names of the tags of an entry that has not been invalidated. */
export function tagNamesOf(store: Store, entry: Address): readonly string[] {
  if (!(store.flagsOf(entry) & record.TAGGED)) return NO_TAGS;
  const tenant = store.ownerOf(entry);
  return referencesOf(store, entry).map((reference) =>
    keyOf(store, findTag(store, tenant, reference)!),
  );
}

/** An entry's weight: an upper bound on what it is charged, whatever layout it is later given. */
export function weightFor(payloadBytes: number): number {
  return Math.ceil(1.15 * payloadBytes) + 104;
}

export class Tags {
  constructor(private readonly store: Store) {}

  /** Adds an entry's weight to a tag. */
  acquire(tag: Address, hash: number, weight: number): TagReference {
    this.addWeight(tag, weight);
    const version = record.lastAccessOf(this.store.log.viewOf(tag), offsetOf(tag));
    return { hash, version };
  }

  release(tenant: Tenant, references: readonly TagReference[], weight: number): void {
    for (const reference of references) {
      const tag = findTag(this.store, tenant, reference);
      if (tag === undefined) this.store.tenants.chargeInvalid(tenant, -weight);
      else if (this.addWeight(tag, -weight) === 0) this.store.unlink(tenant, tag, reference.hash);
    }
  }

  /** Lets go of the tags of an entry that is about to be removed. */
  releaseEntry(tenant: Tenant, entry: Address): void {
    const weight = weightFor(payloadBytesOf(this.store, entry));
    this.release(tenant, referencesOf(this.store, entry), weight);
  }

  /** Call before an entry is written again with a larger payload. */
  reweighEntry(tenant: Tenant, entry: Address, payloadBytes: number): void {
    const lostWeight = weightFor(payloadBytesOf(this.store, entry)) - weightFor(payloadBytes);
    this.release(tenant, referencesOf(this.store, entry), lostWeight);
  }

  /** Whether one of a tagged entry's tags has been invalidated. */
  isInvalid(tenant: Tenant, entry: Address): boolean {
    for (const reference of referencesOf(this.store, entry)) {
      if (findTag(this.store, tenant, reference) === undefined) return true;
    }
    return false;
  }

  /** Returns whether any entry carried the tag. */
  invalidate(tenant: Tenant, name: string): boolean {
    const tag = this.store.find(tenant, name, record.TAG);
    if (tag === NO_ADDRESS) return false;
    this.store.tenants.chargeInvalid(tenant, this.addWeight(tag, 0));
    this.store.unlink(tenant, tag, this.store.hashOf(tag));
    return true;
  }

  /** Returns the new weight. */
  private addWeight(tag: Address, change: number): number {
    const view = this.store.log.viewOf(tag);
    const at = offsetOf(tag) + record.lengthOf(view, offsetOf(tag)) - WEIGHT_BYTES;
    const weight = view.getFloat64(at, true) + change;
    view.setFloat64(at, weight, true);
    return weight;
  }
}
