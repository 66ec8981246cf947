/**
 * Keeps the survey from which passes learn what is cold. A survey takes a few hundred reads of the log,
 * so several passes share one.
 */
import type { Segment } from '../log/segment.js';
import type { Store } from '../store/store.js';
import type { PassTuning, Survey } from './eviction.js';
import type { Ranker } from './ranker.js';
import type { Targets } from './targets.js';

/** Each pass visits this many tenants for their average targets, and one more for every few rows. */
const MIN_VISITS = 128;
const ROWS_PER_VISIT = 4;
const MAX_COLD_SHARE = 1 / 4;

export class Thresholds {
  private latest: Survey | undefined = undefined;
  /** The survey's cold segments that no pass has taken yet. */
  private coldSegments: Segment[] = [];
  private coldShare = 0;
  private lastRowCount = 0;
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
    this.latest = undefined;
    this.coldSegments = [];
  }

  /** `coldShare` is the part of the log that should count as cold. */
  beforePass(coldShare: number): void {
    const { log, idle } = this.store;
    const { eviction } = this.ranker;
    this.coldShare = coldShare;
    idle?.advance();
    this.targets.visit(MIN_VISITS + this.lastRowCount / ROWS_PER_VISIT);
    eviction.beforePass?.(coldShare);
    // A survey serves until about half of what it found cold has been cleaned.
    const lifeBytes = (log.budget.usedBytes * Math.min(coldShare, MAX_COLD_SHARE)) / 2;
    if (this.latest !== undefined && this.bytesSinceSurvey < lifeBytes) return;
    this.bytesSinceSurvey = 0;
    this.latest = eviction.survey(coldShare);
    this.coldSegments = [...this.latest.coldSegments];
  }

  afterPass(sources: readonly Segment[], rowCount: number): void {
    this.lastRowCount = rowCount;
    for (const { sizeBytes } of sources) this.bytesSinceSurvey += sizeBytes;
    this.coldSegments = this.coldSegments.filter((segment) => !sources.includes(segment));
  }

  nextColdSegment(): Segment | undefined {
    return this.coldSegments.pop();
  }
}
