/** Where a snapshot goes: a path, a `file:` URL, or a stream, which is ended afterwards. */
export type SnapshotTarget = string | URL | NodeJS.WritableStream;

/** Where a snapshot comes from: a path, a `file:` URL, or a stream of bytes. */
export type SnapshotSource = string | URL | NodeJS.ReadableStream | AsyncIterable<Uint8Array>;

/** The options of {@link Memshare.save}. */
export interface SaveOptions {
  /** Saves this tenant's entries alone. Default: every tenant's. */
  tenant?: string;
  /** Your app's version, of up to 1,024 characters, for `restore` to compare. Default: none. */
  version?: string;
}

/** The options of {@link Memshare.restore}. */
export interface RestoreOptions {
  /** Restores this tenant's entries alone, and skips the rest. Default: every tenant's. */
  tenant?: string;
  /**
   * Restores nothing, and rejects with `ERR_MEMSHARE_SNAPSHOT_OUTDATED`, unless the snapshot was saved
   * with exactly this `version`. Default: any version, or none, will do.
   */
  version?: string;
  /** Rejects in the same way if the save began more than this many milliseconds ago. Default: `Infinity`. */
  maxAge?: number;
}

/** What {@link Memshare.save} wrote. */
export interface SaveResult {
  /** How many entries the snapshot holds. */
  entries: number;
  /** Its size. */
  bytes: number;
}

/** What {@link Memshare.restore} did. The two add up to the entries in the snapshot. */
export interface RestoreResult {
  /** How many entries were stored. A cache too small for them all has since evicted some. */
  entries: number;
  /** How many were not: they had expired, lost to a live change, did not fit or cannot be read here. */
  skipped: number;
}
