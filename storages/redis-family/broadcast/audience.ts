import { WeakList } from '../../../src/support/weak-list.js';
import { isKeysMessageFrom, type News } from '../commands/messages.js';
import type { Session } from '../connection/session.js';
import type { Followers } from './followers.js';

/** One of the storages that share a subscription. */
export interface IListener {
  readonly session: Session;
  readonly followers: Followers;
  /** The name that it publishes in. Its followers know already of what it has published. */
  readonly sender: string | undefined;
}

/** The storages that share a subscription. They are held weakly: none need be closed to be let go. */
export class Audience extends WeakList<IListener> {
  /** To keep a session would keep its storage alive. */
  anySession(): Session | undefined {
    return this.all()[0]?.session;
  }

  /** The followers of each. */
  followers(): Followers[] {
    return this.all().map(({ followers }) => followers);
  }

  /** Whether `text` tells of keys to nobody but its sender, and so is not worth parsing. */
  isEcho(text: string): boolean {
    return this.all().every(({ sender }) => isKeysMessageFrom(sender!, text));
  }

  /** Passes an invalidation on to all but the storage that made it. */
  tell(news: News): void {
    for (const { sender, followers } of this.all()) {
      if (sender === news.from) continue;
      followers.tell((it) => ('keys' in news ? it.onKeys(news.keys) : it.onPrefix(news.prefix)));
    }
  }

  /** Messages may have been lost. */
  tellOfGap(): void {
    for (const followers of this.followers()) followers.tell((it) => it.onGap());
  }

  /** Nothing from before `heardAt` was missed, and peers wait for `life` milliseconds from then. */
  vouch(heardAt: number, life: number): void {
    for (const followers of this.followers()) {
      const isCovered = !followers.isStrict || followers.settings.grace <= life;
      if (isCovered && followers.heardAt !== undefined) followers.hear(heardAt);
    }
  }

  /** Without its heartbeats a strict follower could not even share the loads that fill it again. */
  needsBeats(): boolean {
    return this.followers().some((it) => it.isStrict || it.holdCopies());
  }

  /** The shortest time for which any trusts a heartbeat. */
  shortestGrace(): number {
    return this.followers().reduce((least, it) => Math.min(least, it.settings.grace), Infinity);
  }

  /** For how long peers must wait for these storages, leaving out `except`: 0 if for none. */
  longestStrictGrace(except?: Followers): number {
    const strict = this.followers().filter((it) => it.isStrict && it !== except);
    return strict.reduce((most, it) => Math.max(most, it.settings.grace), 0);
  }
}
