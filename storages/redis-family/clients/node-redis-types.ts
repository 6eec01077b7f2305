import type { Argument, IEmitter } from './driver.js';

/** What the clients of every topology have. */
export interface ICommon extends IEmitter {
  isOpen: boolean;
  isReady?: boolean;
  /** Only version 6 has key prefixes. */
  _keyPrefix?: string | Buffer;
}

/** A client of one server. */
export interface INodeClient extends ICommon {
  options?: {
    socket?: object;
    database?: number;
    legacyMode?: boolean;
    disableClientInfo?: boolean;
  };
  /** In version 4's `legacyMode`, the methods that return promises. */
  v4?: Pick<INodeClient, 'sendCommand'>;
  sendCommand(args: Argument[], options: object): Promise<unknown>;
  duplicate(overrides: object): INodeClient;
  connect(): Promise<unknown>;
  subscribe(channels: string[], listener: (text: string, channel: string) => void): Promise<void>;
  unsubscribe(channels: string[]): Promise<void>;
  unref(): void;
  destroy?(): void;
  disconnect(): Promise<void>;
}

/** A client whose credentials and TLS a spare connection copies, and its address if that differs. */
export type Model = Promise<{ model: INodeClient; socket?: object }>;
