// The options of a gossip peer, with their defaults and checks.

import {
  checkChoice,
  checkInteger,
  checkObject,
  checkString,
  outOfRange,
} from '../core/arguments.js';
import { checkAddresses, type Transport } from '../net/transport.js';
import { transportIn } from '../net/transport-option.js';
import { MAX_CONTACTS } from './core/contacts.js';
import { SILENT_HEARTBEATS, type ViewSettings } from './core/hyparview.js';
import { MAX_SHUFFLED, PROTOCOL } from './core/messages.js';
import type { TreeSettings } from './core/plumtree.js';

/** Options for `GossipPeer.start`. */
export interface GossipOptions {
  /** The address to listen on, such as '127.0.0.1:7001'. Port 0 picks a free port. */
  listen: string;
  /** The address at which other peers reach this one, which is also its name. Default: `listen`. */
  advertise?: string | undefined;
  /**
   * The addresses of up to 16 peers to join through. The list may include this peer, and peers that
   * are down.
   */
  contacts?: readonly string[] | undefined;
  /** How peers connect to each other. Default: TCP on loopback. */
  transport?: Transport | undefined;
  /**
   * The name of the overlay: peers of different groups do not talk. Up to 64 letters, digits, dots,
   * dashes and underscores. Default 'default'.
   */
  group?: string | undefined;
  /**
   * The broadcast protocol. Default 'plumtree'. 'flood' sends every payload over every link, and so
   * never waits for a repair.
   */
  broadcast?: 'plumtree' | 'flood' | undefined;
  /** The size of the active view: how many neighbours the peer keeps. Default 5. */
  activeView?: number | undefined;
  /** The size of the passive view: how many other peers it knows as replacements. Default 30. */
  passiveView?: number | undefined;
  /** How many hops a join or a shuffle travels (HyParView's ARWL). Default 6. */
  activeWalk?: number | undefined;
  /**
   * With this many hops left, a joining peer is added to a passive view (HyParView's PRWL). Default
   * 3.
   */
  passiveWalk?: number | undefined;
  /** How many peers of the active view a shuffle carries. Default 3. */
  shuffleActive?: number | undefined;
  /** How many peers of the passive view a shuffle carries. Default 4. */
  shufflePassive?: number | undefined;
  /**
   * The milliseconds between shuffles. Default 10,000. With `Infinity`, the peer shuffles only when
   * `shuffle()` is called.
   */
  shuffleInterval?: number | undefined;
  /**
   * For how many milliseconds a neighbour may be silent or slow before it counts as failed. The
   * timers for heartbeats and repairs are fractions of this. Default 5,000.
   */
  peerTimeout?: number | undefined;
  /**
   * For how many milliseconds a message is recognised as a duplicate. Default: 12 times
   * `peerTimeout`.
   */
  window?: number | undefined;
}

/** @internal */
export interface Settings
  extends ViewSettings,
    TreeSettings,
    Pick<GossipOptions, 'listen' | 'advertise'> {
  readonly transport: Transport;
  readonly protocol: string;
  readonly contacts: readonly string[];
  readonly heartbeatMs: number;
  readonly shuffleMs: number;
}

const MAX_SEEN = 2 ** 20;
const DAY_MS = 86_400_000;

/** @internal Returns the contacts without duplicates. */
export function checkContacts(
  name: string,
  contacts: readonly string[],
  transport: Transport,
): string[] {
  const distinct = checkAddresses(name, contacts, transport);
  checkInteger(`The number of ${name}`, distinct.length, 0, MAX_CONTACTS);
  return distinct;
}

/** @internal */
export function settingsOf(options: GossipOptions): Settings {
  const {
    listen,
    advertise,
    group = 'default',
    broadcast = 'plumtree',
  } = checkObject('options', options);
  const integer = (name: keyof GossipOptions, usual: number, min: number, max: number): number =>
    checkInteger(
      `options.${name}`,
      (options[name] as number | undefined) ?? Math.min(usual, max),
      min,
      max,
    );
  const transport = transportIn(options);
  if (advertise !== undefined) transport.checkAddress('options.advertise', advertise);
  if (!/^[\w.-]{1,64}$/.test(checkString('options.group', group)))
    throw outOfRange('options.group', "1 to 64 letters, digits, '.', '-' or '_'", group);
  const contacts = checkContacts('options.contacts', options.contacts ?? [], transport);
  const [activeSize, passiveSize] = [
    integer('activeView', 5, 3, 64),
    integer('passiveView', 30, 1, 1024),
  ];
  const activeWalk = integer('activeWalk', 6, 1, 32);
  const timeoutMs = integer('peerTimeout', 5000, 100, 3_600_000);
  const heartbeatMs = timeoutMs / SILENT_HEARTBEATS;
  return {
    listen: checkString('options.listen', listen),
    advertise,
    transport,
    protocol: `${PROTOCOL} ${group}`,
    contacts,
    floods: checkChoice('options.broadcast', broadcast, ['plumtree', 'flood']) === 'flood',
    activeSize,
    passiveSize,
    activeWalk,
    passiveWalk: integer('passiveWalk', 3, 1, activeWalk),
    shuffleActive: integer('shuffleActive', 3, 0, Math.min(activeSize, MAX_SHUFFLED / 2)),
    shufflePassive: integer('shufflePassive', 4, 0, Math.min(passiveSize, MAX_SHUFFLED / 2)),
    shuffleMs:
      options.shuffleInterval === Infinity
        ? Infinity
        : integer('shuffleInterval', 10_000, 10, DAY_MS),
    heartbeatMs,
    windowHeartbeats: Math.ceil(
      integer('window', 12 * timeoutMs, 4 * timeoutMs, DAY_MS) / heartbeatMs,
    ),
    maxSeen: MAX_SEEN,
  };
}
