/** An argument of a Redis command. */
export type Argument = string | Buffer;

/** Sends a command. With `asBytes`, text replies come as buffers. */
export type Send = (command: string, args: Argument[], asBytes?: boolean) => Promise<unknown>;

/** What a spare connection tells its owner. */
export interface ISpareEvents {
  /** The connection failed or closed, and will not come back. It may be called more than once. */
  onLost(error: unknown): void;
  /** A message arrived. */
  onMessage?(channel: string, message: string): void;
}

/** The part of an event emitter that every client has. */
export interface IEmitter {
  /** Adds a listener. */
  on(event: string, listener: (...args: never[]) => void): unknown;
}

/**
 * A connection of our own, with the client's credentials and TLS. It adds no key prefix, never
 * reconnects and never keeps the process alive.
 */
export interface ISpareConnection {
  /** Waits for the connection, and fails if there will be none. */
  send: Send;
  /** Each resolves when the server has confirmed every channel. */
  subscribe(channels: string[]): Promise<unknown>;
  unsubscribe(channels: string[]): Promise<unknown>;
  /** Destroys it. */
  close(): void;
}

/** A connection to one server of a Cluster. It keeps commands in order and follows no redirect. */
export interface INode {
  /** `host:port`, as the client spells it. */
  readonly address: string;
  /** Adds no key prefix. */
  send: Send;
  /** Whether the client knows that commands would only wait in its queue. */
  isDown?(): boolean;
}

/** What a Cluster client knows. It may be out of date. */
export interface IClusterMap {
  /** The address of the primary of `slot`, if the client is ready and knows one. */
  primaryOf(slot: number): string | undefined;
  /** The address of each primary. */
  primaries(): string[];
  /** The client's own connection to `address`, if it has one. It is the same object each time. */
  nodeAt(address: string): INode | undefined;
  /** How the client spells an address that a server has announced. */
  addressFor(announced: string): string;
  /** Resolves when the client has connected, or fails as its own commands would. */
  whenReady(): Promise<unknown>;
  /** Has the client find out who has `slot` now, by asking `via` about the key `name` if need be. */
  refresh(slot: number, name: Argument, via: string): Promise<unknown>;
}

/** All that differs between the clients. Command names are in lower case. */
export interface IDriver {
  /** There is no server behind it. */
  readonly isMock?: boolean;
  /** The client's way of connecting shows that no proxy hides other servers. */
  readonly isDirect: boolean;
  /** The client's handshake has shown that an unknown command does not end the connection. */
  readonly survivesUnknownCommands: boolean;
  /** The logical database that the client has selected, if that is known. Pub/sub ignores it. */
  database(): number | undefined;
  /** The client's own key prefix. */
  readonly keyPrefix: string;
  /** Whether commands get that prefix before their keys. Patterns and channels never do. */
  readonly addsKeyPrefix: boolean;
  /** What the client says about itself. Not every client tells a reconnect from a connect. */
  status(): 'ready' | 'connecting' | 'reconnecting' | 'ended';
  /** Connects a client that is waiting for its first command. */
  wake?(): void;
  /** What is unsafe about the way in which the client was set up, if anything. */
  readonly warning?: string;
  /** The socket to each primary, if the client writes every command by itself. */
  sockets?(): ({ cork(): void; uncork(): void } | undefined)[];
  /** How to send to the client's one address, or else the servers of its Cluster. */
  readonly route: Send | IClusterMap;
  /** Opens a connection to the server of the ready client, or on a Cluster to `address`. */
  connect(events: ISpareEvents, address?: string): ISpareConnection;
}

/** A kind of client: how to tell one, and how to talk to it. */
export interface IClientKind<C extends IEmitter> {
  /** What to call it in an error. */
  description: string;
  /** Tells a client of this kind by its shape. */
  accepts(client: object): client is C;
  /** Makes its driver. */
  bind(client: C): IDriver;
}

/** The parts of `host:port`. The host may be an IPv6 address. */
export function parseAddress(address: string): { host: string; port: number } {
  const colon = address.lastIndexOf(':');
  return { host: address.slice(0, colon), port: Number(address.slice(colon + 1)) };
}
