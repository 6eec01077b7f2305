// The lock between processes. A writer makes a file of its own, its claim, in the folder
// `<file>.lock`, and holds the lock if it then finds no other there. It fills the claim with the
// new content and renames it over the file. Anyone may delete a claim that stays too long: if its
// owner was only slow, the rename fails and it starts again. So no update is ever lost to a wrong
// guess about who is alive, and a killed writer's half-written content goes with its lock.
import type { Stats } from 'node:fs';
import { mkdir, open, readdir, rename, rm, rmdir, type FileHandle } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignore } from '../../support/maybe-async.js';
import { randomId } from '../../support/random-id.js';
import { tolerate } from './paths.js';

/** How long others wait for a claim: well within the second that a strategy gives a call. */
const FIRST_PATIENCE_MS = 400;
/** A writer whose claim was deleted asks for twice as long, so that a large file gets written. */
const LONGEST_PATIENCE_MS = 30_000;
const LONGEST_PAUSE_MS = 8;

/** The right to replace a file once. */
export class Claim {
  private constructor(
    private readonly file: string,
    private readonly path: string,
    private readonly handle: FileHandle,
  ) {}

  /** Waits for the lock on `file`. `losses` counts the claims that this write has lost. */
  static async take(file: string, losses: number): Promise<Claim> {
    const folder = folderOf(file);
    const patience = Math.min(FIRST_PATIENCE_MS * 2 ** losses, LONGEST_PATIENCE_MS);
    for (;;) {
      await waitUntilEmpty(folder);
      const name = `${randomId()}.${patience}`;
      const path = join(folder, name);
      // The last holder may remove the folder at any moment.
      await mkdir(folder, { recursive: true }).catch(tolerate('ENOENT'));
      const handle = await open(path, 'wx').catch(tolerate('ENOENT'));
      if (!handle) continue;
      const claim = new Claim(file, path, handle);
      const claims = await claimsIn(folder).catch(ignore);
      if (claims?.length === 1 && claims[0] === name) return claim;
      await claim.release();
      await pause();
    }
  }

  /** Replaces the file, keeping the mode and owner of `old`. `false` means the lock was lost. */
  async commit(
    bytes: Uint8Array,
    old: Pick<Stats, 'mode' | 'uid' | 'gid'> | undefined,
  ): Promise<boolean> {
    if (old) {
      // Only root may give a file away, and some file systems have no modes.
      await this.handle.chown(old.uid, old.gid).catch(ignore);
      await this.handle.chmod(old.mode).catch(tolerate('EPERM', 'ENOTSUP', 'ENOSYS'));
    }
    await this.handle.writeFile(bytes);
    await this.handle.close();
    const isDone = await rename(this.path, this.file).then(() => true, tolerate('ENOENT'));
    return isDone ?? false;
  }

  /** Gives up the lock, if it is still held, and tidies up. */
  async release(): Promise<void> {
    await this.handle.close().catch(ignore);
    await rm(this.path, { force: true }).catch(ignore);
    await rmdir(folderOf(this.file)).catch(ignore);
  }
}

const folderOf = (file: string): string => `${file}.lock`;

/** Random, so that two writers who collided do not collide again. */
const pause = (): Promise<void> => sleep(1 + Math.random() * LONGEST_PAUSE_MS);

async function claimsIn(folder: string): Promise<string[]> {
  const names = (await readdir(folder).catch(tolerate('ENOENT'))) ?? [];
  return names.filter((name) => /^\w+\.\d+$/.test(name));
}

/** A claim's age counts from when this process first saw it, so no two clocks need to agree. */
async function waitUntilEmpty(folder: string): Promise<void> {
  let firstSeen = new Map<string, number>();
  for (;;) {
    const claims = await claimsIn(folder);
    if (claims.length === 0) return;
    const now = performance.now();
    const known = firstSeen;
    firstSeen = new Map(claims.map((name) => [name, known.get(name) ?? now]));
    for (const [name, since] of firstSeen) {
      const patience = Math.min(Number(name.split('.')[1]), LONGEST_PATIENCE_MS);
      if (now - since > patience) await rm(join(folder, name), { force: true });
    }
    await pause();
  }
}
