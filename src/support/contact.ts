/**
 * The rule by which a cache may serve what another process can remove: only while it has proof that it has
 * heard all that was sent up to `maxLagMs` ago. The bus and the Redis tier both keep it.
 *
 * A proof is an answer from the server. It dates from when its question was sent, since the answer may have
 * been held up. It is checked at each read, since a timer would come too late after a pause of the event loop.
 */
export class Contact {
  /** When the latest proof runs out, by `performance.now()`. */
  servesUntilMs: number;
  /** Told of each change to `servesUntilMs`. */
  onChange: (() => void) | undefined = undefined;
  /**
   * The clock that dated the latest proof. It is kept because the global `performance` is a getter, which costs
   * as much as `now()`.
   */
  private time = performance;

  /** With `Infinity`, no proof is needed. */
  constructor(readonly maxLagMs: number) {
    this.servesUntilMs = maxLagMs === Infinity ? Infinity : -Infinity;
  }

  get mayServe(): boolean {
    return this.time.now() < this.servesUntilMs;
  }

  /** All that the server had accepted at `askedAtMs`, by `performance.now()`, has been heard and applied. */
  prove(askedAtMs: number): void {
    // A test that swaps the clock leaves earlier proofs without meaning.
    const earlierMs = this.time === performance ? this.servesUntilMs : -Infinity;
    this.time = performance;
    this.set(Math.max(earlierMs, askedAtMs + this.maxLagMs));
  }

  /** Stops serving at once, until the next proof. */
  lose(): void {
    if (this.maxLagMs !== Infinity) this.set(-Infinity);
  }

  private set(servesUntilMs: number): void {
    this.servesUntilMs = servesUntilMs;
    this.onChange?.();
  }
}
