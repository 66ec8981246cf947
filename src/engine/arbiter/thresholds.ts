/**
 * Keeps the survey from which passes learn what is cold. A survey takes a few hundred reads of the log,
 * so it is renewed only as often as the work of passes pays for it.
 */
import type { Segment } from '../log/segment.js';
import type { Store } from '../store/store.js';
import type { PassTuning, Survey } from './eviction.js';
import type { Ranker } from './ranker.js';
import type { Targets } from './targets.js';

const ROWS_PER_TENANT = 4;
const MAX_COLD_SHARE = 1 / 4;

export class Thresholds {
  private latest: Survey | undefined = undefined;
  /** The survey's cold segments that no pass has taken yet. */
  private coldSegments: Segment[] = [];
  private coldShare = 0;
  private rowsSinceRefresh = Infinity;
  private bytesSinceSurvey = 0;

  constructor(
    private readonly store: Store,
    private readonly targets: Targets,
    private readonly ranker: Ranker,
  ) {}

  get tuning(): PassTuning {
    return this.ranker.eviction.tuning;
  }

  /** The survey for the pass under way. It is made afresh if it has expired since the pass began. */
  get survey(): Survey {
    if (this.latest === undefined) this.beforePass(this.coldShare);
    return this.latest!;
  }

  /** Call when the survey no longer holds. */
  expire(): void {
    this.rowsSinceRefresh = Infinity;
    this.latest = undefined;
    this.coldSegments = [];
  }

  /** `coldShare` is the part of the log that should count as cold. */
  beforePass(coldShare: number): void {
    const { tenants, log, idle } = this.store;
    const { eviction } = this.ranker;
    this.coldShare = coldShare;
    idle?.advance();
    if (this.rowsSinceRefresh >= ROWS_PER_TENANT * tenants.joined.size) {
      this.rowsSinceRefresh = 0;
      this.targets.refresh();
    }
    eviction.beforePass?.(coldShare);
    // A survey serves until about half of what it found cold has been cleaned.
    const lifeBytes = (log.budget.usedBytes * Math.min(coldShare, MAX_COLD_SHARE)) / 2;
    if (this.latest !== undefined && this.bytesSinceSurvey < lifeBytes) return;
    this.bytesSinceSurvey = 0;
    this.latest = eviction.survey(coldShare);
    this.coldSegments = [...this.latest.coldSegments];
  }

  afterPass(sources: readonly Segment[], rowCount: number): void {
    this.rowsSinceRefresh += rowCount;
    for (const { sizeBytes } of sources) this.bytesSinceSurvey += sizeBytes;
    this.coldSegments = this.coldSegments.filter((segment) => !sources.includes(segment));
  }

  nextColdSegment(): Segment | undefined {
    return this.coldSegments.pop();
  }
}
