/**
 * Ranks the rows of one pass, and sets the quota for `chooseVictims`.
 *
 * A tenant's entries fall in three bands, by where their ranks stand in the whole cache. Cold ones
 * set how much the pass frees: a pass of nothing else copies nothing. Warm ones are evicted only to reach the
 * paper's minimum, one segment freed for every n cleaned. Hot ones are spared, unless passes keep coming back
 * empty.
 */
import * as record from '../log/record.js';
import type { Address } from '../log/segment.js';
import { offsetOf } from '../log/segment.js';
import type { Remover } from '../store/remover.js';
import type { Store } from '../store/store.js';
import { clamp } from '../../support/numbers.js';
import { NO_GROUP, type Tenant } from '../tenants/tenant.js';
import type { Quota } from './choose-victims.js';
import type { Standing } from './eviction.js';
import { GARBAGE, type PassTable } from './pass-table.js';
import type { Ranker } from './ranker.js';
import type { Thresholds } from './thresholds.js';
import type { Targets } from './targets.js';

/** At this urgency nothing is spared but guarantees. */
export const MAX_URGENCY = 3;
/** The part of what is not cold that is warm, by urgency. */
const WARM_SHARES = [0.35, 0.5, 0.75, 1];
/** The most that the table's Int32 column holds. No pass frees as much. */
const MAX_EVICTABLE_BYTES = 2 ** 31 - 1;
/** The scan reads only a record's own header, which is not enough to judge a record with one of these flags. */
const INCOMPLETE = record.CHUNK | record.CHUNKED | record.TAG | record.TAGGED;

/** What the cleaner asks of a pass. */
export interface Demand {
  readonly leastBytes: number;
  /** Zero for a pass that only compacts. */
  readonly mostBytes: number;
  /** How many passes in a row have freed next to nothing, up to MAX_URGENCY. */
  readonly urgency: number;
}

export class CandidateSelector {
  private readonly groups: Tenant[] = [];
  private readonly standings: Standing[] = [];
  /** The large entries that already have a row to stand for them. */
  private readonly represented = new Set<Address>();

  constructor(
    private readonly store: Store,
    private readonly remover: Remover,
    private readonly targets: Targets,
    private readonly thresholds: Thresholds,
    private readonly ranker: Ranker,
  ) {}

  rankRows(table: PassTable, rowCount: number, demand: Demand, now: number): Quota {
    const { flags, owner, rank, accesses, sizeBytes, verdict, candidates } = table;
    const { groups, standings, thresholds } = this;
    const { bySlot } = this.store.tenants;
    const survey = demand.mostBytes > 0 ? thresholds.survey : undefined;
    const maxPrice = survey && demand.urgency < MAX_URGENCY ? survey.maxPrice : Infinity;
    const warmShare = WARM_SHARES[demand.urgency];
    let candidateCount = 0;
    let coldBytes = 0;

    for (let row = 0; row < rowCount; row++) {
      if (flags[row] & INCOMPLETE && !this.complete(table, row, now)) continue;
      const tenant = bySlot[owner[row]];
      if (tenant === undefined || tenant.retired) verdict[row] = GARBAGE;
      if (tenant === undefined || verdict[row] === GARBAGE || survey === undefined) continue;
      if (tenant.group === NO_GROUP)
        this.openGroup(table, tenant, survey.standingOf(tenant, warmShare), maxPrice);
      const { group } = tenant;
      if (table.evictableBytes[group] <= 0) continue;
      const rowRank = this.ranker.rank(tenant, rank[row], accesses[row], sizeBytes[row]);
      if (rowRank > standings[group].warmRank) continue;
      if (rowRank <= standings[group].coldRank) coldBytes += sizeBytes[row];
      rank[row] = rowRank;
      owner[row] = group;
      candidates[candidateCount++] = row;
    }

    if (thresholds.tuning.takesColdFirst && coldBytes >= demand.leastBytes)
      candidateCount = this.keepCold(table, candidateCount);

    const groupCount = groups.length;
    for (const tenant of groups) tenant.group = NO_GROUP;
    groups.length = standings.length = 0;
    this.represented.clear();
    const goalBytes = Math.min(Math.max(coldBytes, demand.leastBytes), demand.mostBytes);
    return { candidateCount, groupCount, goalBytes, maxPrice };
  }

  /** Returns how many candidates are left. */
  private keepCold({ candidates, rank, owner }: PassTable, candidateCount: number): number {
    let coldCount = 0;
    for (let i = 0; i < candidateCount; i++) {
      const row = candidates[i];
      if (rank[row] <= this.standings[owner[row]].coldRank) candidates[coldCount++] = row;
    }
    return coldCount;
  }

  private openGroup(table: PassTable, tenant: Tenant, standing: Standing, maxPrice: number): void {
    const group = (tenant.group = this.groups.push(tenant) - 1);
    this.standings.push(standing);
    const evictableBytes = standing.need <= maxPrice ? this.targets.evictableBytesOf(tenant) : 0;
    table.price[group] = standing.need;
    table.rankWeight[group] = standing.rankWeight;
    table.heldBytes[group] = tenant.bytes;
    table.evictableBytes[group] = clamp(evictableBytes, 0, MAX_EVICTABLE_BYTES);
    table.shadowPosition[group] = tenant.shadowPosition;
    table.slotLowBits[group] = tenant.slot;
  }

  /** Fills in a row from the entry that it is part of. Returns whether the row is to be ranked. */
  private complete(table: PassTable, row: number, now: number): boolean {
    const { store, represented } = this;
    const flags = store.flagsOf(table.address[row]);
    if (flags & (record.DEAD | record.TAG)) return false;
    const entry = store.chunks.entryOf(table.address[row]);
    if (flags & (record.CHUNK | record.CHUNKED)) {
      if (represented.has(entry)) return false;
      represented.add(entry);
    }
    const view = store.log.viewOf(entry);
    const at = offsetOf(entry);
    const tenant = store.ownerOf(entry);
    if (this.remover.garbageReason(tenant, entry, now)) table.verdict[row] = GARBAGE;
    if (flags & record.CHUNK) table.hash[row] = store.hashOf(entry);
    table.owner[row] = tenant.slot;
    table.rank[row] = record.lastAccessOf(view, at);
    table.accesses[row] = record.accessesOf(view, at);
    table.sizeBytes[row] = record.footprintOf(view, at);
    return true;
  }
}
