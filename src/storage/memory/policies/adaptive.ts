import { resized } from '../columns.js';
import { EPOCH_MASK, EVICTED, History, UNKNOWN } from './history.js';
import { NO_SLOT, type IEntries, type IPolicy, type ISpared } from './policy.js';
import { FIRST_LIST as COLD, SECOND_LIST as HOT, SlotLists } from './slot-lists.js';

/** In a stamp, the bit above the epoch of the last use. */
const IS_HOT = 0x8000;

// Settled by replaying traces: see bench/traces.
/** A turnover is as many ticks as there are entries: about how long LRU keeps an unused key. */
const EPOCHS_PER_TURNOVER = 64;
/** Uses closer together than this many epochs are one burst, and prove nothing. */
const BURST_EPOCHS = 2;
/** From this many entries on, the order of the uses within one epoch no longer matters. */
const LEAST_UNORDERED = 512;
const FIRST_COLD_SHARE = 0.05;
const LEAST_COLD_SHARE = 0.01;
/** How many entries' worth one piece of evidence moves the boundary between cold and hot. */
const STEP = 0.75;
/** A hot entry that has reached this part of the oldest one's age is close to eviction. */
const HOT_EDGE = 0.75;
/** A key that returns within this part of a turnover after its eviction was a near miss. */
const NEAR_MISS = 0.25;
/** What any other miss counts for, if LRU would have avoided it. */
const FAR_MISS_WEIGHT = 0.25;

/**
 * LIRS (Jiang and Zhang, 2002), with a cold share that tunes itself.
 *
 * New keys are cold. A key turns hot when it comes back sooner than the oldest hot entry has been
 * idle, even if it was evicted meanwhile. Scans and loops never do, so they pass through the small
 * cold list and leave the hot entries alone. Ages stand in for the stack of LIRS, so a hit only
 * relinks one slot, and keys are hashed only when they arrive and leave.
 *
 * A small cold list loses when recency is all that counts. So a miss that a longer cold list would
 * have avoided lengthens it, and a hit that a shorter hot list would have lost shortens it. At its
 * longest, the policy is LRU.
 */
export class AdaptivePolicy implements IPolicy {
  private readonly lists = new SlotLists();
  private stamps = new Uint16Array(0);
  /** Missing until the storage is full, when every new key may as well be hot. */
  private history: History | undefined;
  private coldCount = 0;
  private coldShare = FIRST_COLD_SHARE;
  private epoch = 0;
  private ticksInEpoch = 0;
  /** A hit on a hot entry of this age or more speaks for the hot list. */
  private edgeAge = EPOCH_MASK;
  private lastVictim = NO_SLOT;

  constructor(private readonly entries: IEntries) {}

  onAdd(slot: number): void {
    if (!this.history || this.admits(this.history.take(this.entries.keys[slot]))) {
      this.enter(HOT, slot);
    } else {
      this.coldCount++;
      this.enter(COLD, slot);
    }
    this.tick();
  }

  onUse(slot: number): void {
    const stamp = this.stamps[slot];
    // It is among the newest already, and relinking it would touch three more lines of memory.
    if (stamp === (this.epoch | IS_HOT) && this.entries.size >= LEAST_UNORDERED) return;
    const age = this.ageOf(stamp);
    let list = HOT;
    if (stamp & IS_HOT) {
      if (age >= this.edgeAge) this.onEdgeHit();
    } else if (age >= BURST_EPOCHS && this.beatsOldestHot(age)) {
      this.coldCount--;
    } else {
      list = COLD;
    }
    this.lists.remove(slot);
    this.enter(list, slot);
  }

  onUpdate(slot: number): void {
    this.onUse(slot);
  }

  onRemove(slot: number): void {
    const stamp = this.stamps[slot];
    if (!(stamp & IS_HOT)) this.coldCount--;
    this.lists.remove(slot);
    // Expired keys are remembered too, so that a hot one is hot again once it is reloaded.
    const cause = slot === this.lastVictim ? EVICTED : 0;
    this.history?.put(this.entries.keys[slot], (stamp & EPOCH_MASK) | cause);
    this.lastVictim = NO_SLOT;
  }

  onMove(from: number, to: number): void {
    this.stamps[to] = this.stamps[from];
    this.lists.move(from, to);
  }

  onResize(capacity: number): void {
    this.lists.resize(capacity);
    this.stamps = resized(this.stamps, capacity);
    // The next eviction makes one that suits the new size.
    this.history = undefined;
    this.edgeAge = EPOCH_MASK;
  }

  victim(spared: ISpared): number {
    this.history ??= new History(this.entries.size);
    const cold = this.lists.oldest(COLD, spared);
    const hot = this.lists.oldest(HOT, spared);
    const coldAge = this.idleAge(cold);
    const hotAge = this.idleAge(hot);
    this.edgeAge = Math.max(coldAge + 1, Math.ceil(hotAge * HOT_EDGE));
    const coldIsShort = this.coldCount < this.coldTarget();
    this.lastVictim = cold < 0 || (hot >= 0 && coldIsShort && hotAge >= coldAge) ? hot : cold;
    return this.lastVictim;
  }

  /** Whether a new key starts hot, given its record in the history, from which it also learns. */
  private admits(record: number): boolean {
    if (record === UNKNOWN) return false;
    const age = this.ageOf(record);
    const turnover = this.entries.size / this.epochLength();
    if (record & EVICTED && age < turnover) {
      const isNearMiss = age <= this.idleAge(this.lists.oldest(COLD)) + turnover * NEAR_MISS;
      this.shiftColdShare(isNearMiss ? 1 : FAR_MISS_WEIGHT);
    }
    const hotHasRoom = this.coldCount > this.coldTarget() + 1;
    return hotHasRoom || this.beatsOldestHot(age);
  }

  private onEdgeHit(): void {
    this.shiftColdShare(-1);
    this.tick();
  }

  /**
   * Time passes with the requests that would push every other key towards eviction under LRU: new
   * keys, and hits on the oldest. Without those hits, a loop that nearly fits would look recent.
   */
  private tick(): void {
    if (++this.ticksInEpoch < this.epochLength()) return;
    this.ticksInEpoch = 0;
    this.epoch = (this.epoch + 1) & EPOCH_MASK;
  }

  private epochLength(): number {
    return Math.ceil(this.entries.size / EPOCHS_PER_TURNOVER);
  }

  private beatsOldestHot(age: number): boolean {
    const oldest = this.lists.oldest(HOT);
    return oldest < 0 || age < this.idleAge(oldest);
  }

  private enter(list: number, slot: number): void {
    this.stamps[slot] = list === HOT ? this.epoch | IS_HOT : this.epoch;
    this.lists.append(list, slot);
  }

  private shiftColdShare(weight: number): void {
    const share = this.coldShare + (weight * STEP) / this.entries.size;
    this.coldShare = Math.min(Math.max(share, LEAST_COLD_SHARE), 1 - LEAST_COLD_SHARE);
  }

  private coldTarget(): number {
    return this.coldShare * this.entries.size;
  }

  private idleAge(slot: number): number {
    return slot < 0 ? 0 : this.ageOf(this.stamps[slot]);
  }

  private ageOf(stamp: number): number {
    return (this.epoch - stamp) & EPOCH_MASK;
  }
}
