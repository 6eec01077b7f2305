import { attempt, ignore } from '../support/maybe-async.js';
import type { Engine } from './engine.js';
import type { Tier } from './tiers/tier.js';

/** Closes the storage of `tier`. No step takes longer than its deadline, and none fails. */
export async function closeTier(engine: Engine, tier: Tier): Promise<void> {
  const { guard, deadline } = tier;
  // The last chance for an invalidation that is still owed.
  await attempt(() => deadline.whileProgressing(() => guard.recovery.hurry()), ignore);
  let isStillUsed = false;
  guard.members.forEach((other) => {
    isStillUsed ||= !other.isClosed && !engine.telemetry.covers(other.telemetry);
  });
  if (!isStillUsed) guard.members.retire();
  if (tier.isReadOnly) return;
  await attempt(
    () => deadline.whileProgressing(() => guard.driver.storage.close?.()),
    (error) => tier.report('close', error),
  );
  if (isStillUsed) guard.members.listenAgain();
}
