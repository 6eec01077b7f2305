// `waitForPeers`. A process may trust its copies for a time after each heartbeat, and that heartbeat
// enters it in a roster for as long. A writer reads the roster and publishes a request in one step,
// then waits until each peer has answered or its record has lapsed. A peer that renews meanwhile
// hears the request before its own heartbeat, so it cannot gain trust without the invalidation.
import { ignore } from '../../../src/support/maybe-async.js';
import { randomId } from '../../../src/support/random-id.js';
import { repeat } from '../../../src/support/repeat.js';
import { atMost, sleep, type Cancel } from '../../../src/support/timers.js';
import { countSubscribers, isOfOtherDatabase } from '../commands/messages.js';
import { sideChannel, toMessage } from '../commands/messages.js';
import type { Session } from '../connection/session.js';
import { Answers } from './answers.js';
import { Roster, UNKNOWN, type IRosterState } from './roster.js';

/** A peer that was reconnecting has missed a request, and answers when it is asked again. */
const REMIND_AFTER_MS = 250;
/** Timers may fire a little early. */
const MARGIN_MS = 2;

/** One subscription among its peers: it is waited for, and it waits for them. */
export class Peers {
  private readonly roster = new Roster();
  /** Its name in the roster. A new one after each resignation keeps late messages harmless. */
  private id: string | undefined;
  /** The last request that it has heard. */
  private heard: { epoch: unknown; turn: number } | undefined;
  /** The last heartbeat that entered it in the roster. */
  private entered = { at: 0, life: 0 };
  private lastRequest = 0;
  /** Only while requests of its own are open. */
  private waiting: { open: number; answers: Answers; stopReminding: Cancel } | undefined;

  constructor(
    private readonly ownChannel: string,
    /** A request has brought an invalidation with it. */
    private readonly onRepeat: (text: string) => void,
    /** A request was missed. */
    private readonly onGap: () => void,
  ) {}

  /** Whether a request of its own is still open. */
  get isWaiting(): boolean {
    return this.waiting !== undefined;
  }

  /** Enters the roster for `life` milliseconds, and publishes `beat` to itself in the same step. */
  async renew(session: Session, life: number, beat: number): Promise<void> {
    const peer = (this.id ??= randomId());
    const message = JSON.stringify({ beat, peer, life });
    await this.roster.visit(session, this.ownChannel, message, peer, life);
  }

  /** Leaves the roster, if it is in it. Never fails. */
  resign(session: Session): Promise<void> | undefined {
    const { id } = this;
    if (id === undefined) return undefined;
    this.id = this.heard = undefined;
    this.entered = { at: 0, life: 0 };
    const channel = sideChannel(session.layout.channel, 'peers');
    const message = JSON.stringify({ left: id });
    return this.roster.visit(session, channel, message, id).then(ignore, ignore);
  }

  /**
   * Resolves when every peer has heard all that was published before now, or can no longer be
   * trusting its copies. `repeats` go with the request, where it could overtake them. Never fails.
   */
  async ask(session: Session, repeats: string[], skipsSelf: boolean): Promise<void> {
    const { roster } = this;
    const request = ++this.lastRequest;
    const self = skipsSelf ? this.id : undefined;
    const waiting = (this.waiting ??= {
      open: 0,
      answers: new Answers(),
      stopReminding: repeat(REMIND_AFTER_MS, () => this.sendRequest(session, [])),
    });
    waiting.open++;
    roster.longest = Math.max(roster.longest, session.settings.grace);
    // Without a roster it waits the longest trust: by then each peer has heard or lapsed.
    const state = await atMost(
      roster.longest + MARGIN_MS,
      new Promise<IRosterState | undefined>((resolve) => {
        this.sendRequest(session, repeats).then(resolve, ignore);
      }),
    );
    const { answers } = waiting;
    const waits = Object.entries(state?.left ?? {})
      .filter(([peer]) => peer !== self)
      .map(([peer, ms]) => answers.from(peer, request, ms + MARGIN_MS));
    if (state && state.youth > 0)
      waits.push(atMost(state.youth + MARGIN_MS, awaitUnlisted(session, state, answers, request)));
    await Promise.all(waits);
    if (--waiting.open > 0) return;
    waiting.stopReminding();
    this.waiting = undefined;
  }

  /** Handles an answer, a request, a resignation or a heartbeat. For the last, it returns how long the roster has this peer for. */
  hear(fields: Record<string, unknown>, session: Session | undefined): number {
    const { peer, left, answer, life } = fields;
    if (typeof left === 'string') this.waiting?.answers.hear(left, Infinity);
    else if (typeof answer === 'number') this.waiting?.answers.hear(String(peer), answer);
    else if (session && 'request' in fields) this.answer(fields, session);
    if (typeof life !== 'number' || peer !== this.id || !('epoch' in fields)) return 0;
    this.follow(fields, 0);
    this.entered = { at: Number(fields.beat), life };
    return life;
  }

  /** When it last sent a heartbeat that the roster keeps for `grace` or longer, or else 0. */
  heardAt(grace: number): number {
    return this.entered.life >= grace ? this.entered.at : 0;
  }

  private sendRequest(session: Session, repeats: string[]): Promise<IRosterState | undefined> {
    const fields = { request: this.lastRequest, from: this.ownChannel, repeats };
    const channel = sideChannel(session.layout.channel, 'peers');
    return this.roster.visit(session, channel, toMessage(session, fields));
  }

  private answer(fields: Record<string, unknown>, session: Session): void {
    const { request, from, repeats } = fields;
    const { id } = this;
    if (id === undefined || isOfOtherDatabase(session.link, fields)) return;
    if (typeof from !== 'string' || !from.startsWith(`${session.layout.channel}:`)) return;
    if ('epoch' in fields) this.follow(fields, 1);
    if (Array.isArray(repeats)) for (const text of repeats) this.onRepeat(String(text));
    if (from === this.ownChannel) return this.waiting?.answers.hear(id, Number(request));
    session.send('publish', [from, JSON.stringify({ answer: request, peer: id })]).catch(ignore);
  }

  /** The links between the servers of a Cluster drop messages without telling, so turns are counted. */
  private follow({ epoch, turn }: Record<string, unknown>, step: number): void {
    const { heard } = this;
    this.heard = { epoch, turn: Number(turn) };
    if (heard && (heard.epoch !== epoch || this.heard.turn > heard.turn + step)) this.onGap();
  }
}

/**
 * A young roster may stand in for one that Redis evicted, and lack peers that still trust their
 * copies. They are subscribed, though, so the request waits until as many are listed or have answered.
 */
async function awaitUnlisted(
  session: Session,
  { left, youth }: IRosterState,
  answers: Answers,
  request: number,
): Promise<void> {
  const end = performance.now() + youth;
  const listed = Object.keys(left).filter((peer) => peer !== UNKNOWN);
  const strict = sideChannel(session.layout.channel, 'strict');
  for (let wait = 1; performance.now() < end; wait = Math.min(2 * wait, REMIND_AFTER_MS)) {
    const count = await countSubscribers(session, strict).catch(() => 0);
    if (count <= new Set([...listed, ...answers.whoHeard(request)]).size) return;
    await sleep(wait);
  }
}
