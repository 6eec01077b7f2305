/** A command that awaits its reply. */
interface ISent {
  readonly place: number;
  readonly order: number;
  readonly redo: () => void;
}

/** The commands that await their replies, and that have to be redone if the server is not what they took it for. */
export class Unanswered {
  /** Places are used again: a `Set` that gained and lost each command would keep the garbage collector busy. */
  private readonly places: (ISent | undefined)[] = [];
  private readonly free: number[] = [];
  private count = 0;

  /** Notes a command that is about to be sent. */
  add(redo: () => void): ISent {
    const place = this.free.pop() ?? this.places.length;
    return (this.places[place] = { place, order: this.count++, redo });
  }

  /** Its reply has come. Tells whether that counts, which it does not if the command was redone. */
  remove(sent: ISent): boolean {
    if (this.places[sent.place] !== sent) return false;
    this.places[sent.place] = undefined;
    this.free.push(sent.place);
    return true;
  }

  /** Redoes all at once, in their order, so that no new command gets in between. */
  redo(): void {
    const all = this.places.splice(0).filter((sent) => sent !== undefined);
    this.free.length = 0;
    for (const { redo } of all.sort((a, b) => a.order - b.order)) redo();
  }
}
