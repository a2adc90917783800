import {
  checkChoice,
  checkInteger,
  checkObject,
  checkString,
  outOfRange,
} from '../core/arguments.js';
import { checkAddresses, type Transport } from '../net/transport.js';
import { transportIn } from '../net/transport-option.js';
import { SILENT_BEATS, type ViewSettings } from './core/hyparview.js';
import { MAX_SHUFFLED, PROTOCOL } from './core/messages.js';
import type { TreeSettings } from './core/plumtree.js';

/** For `GossipPeer.start`. */
export interface GossipOptions {
  listen: string;
  /** Where the others reach it, which is also its name. Default: `listen`. */
  advertise?: string | undefined;
  /** Up to 16 peers to join through. It may include this one, and some that are down. */
  contacts?: readonly string[] | undefined;
  /** Default: TCP on loopback. */
  transport?: Transport | undefined;
  /** Peers of different groups do not talk. Up to 64 letters, digits, dots, dashes and underscores. */
  group?: string | undefined;
  /** Default 'plumtree'. 'flood' sends every payload over every link, and so never waits for a repair. */
  broadcast?: 'plumtree' | 'flood' | undefined;
  /** How many neighbours it has. Default 5. */
  activeView?: number | undefined;
  /** How many others it keeps in reserve. Default 30. */
  passiveView?: number | undefined;
  /** How far a join or a shuffle travels. Default 6. */
  activeWalk?: number | undefined;
  /** With this many steps left, a join is noted in a passive view. Default 3. */
  passiveWalk?: number | undefined;
  /** How many neighbours a shuffle names. Default 3. */
  shuffleActive?: number | undefined;
  /** How many of the passive view it names. Default 4. */
  shufflePassive?: number | undefined;
  /** Default 10,000 ms. With `Infinity`, only `shuffle()` does. */
  shuffleInterval?: number | undefined;
  /** How long a neighbour may be silent or slow. All other timers are shares of it. Default 5,000 ms. */
  peerTimeout?: number | undefined;
  /** For how long a message is known as a repeat. Default: 12 times `peerTimeout`. */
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
  readonly beatMs: number;
  readonly shuffleMs: number;
}

const MAX_SEEN = 2 ** 20;
const DAY_MS = 86_400_000;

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
  const contacts = checkAddresses('options.contacts', options.contacts ?? [], transport);
  checkInteger('The number of options.contacts', contacts.length, 0, 16);
  const [activeSize, passiveSize] = [
    integer('activeView', 5, 3, 64),
    integer('passiveView', 30, 1, 1024),
  ];
  const activeWalk = integer('activeWalk', 6, 1, 32);
  const timeoutMs = integer('peerTimeout', 5000, 100, 3_600_000);
  const beatMs = timeoutMs / SILENT_BEATS;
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
    beatMs,
    windowBeats: Math.ceil(integer('window', 12 * timeoutMs, 4 * timeoutMs, DAY_MS) / beatMs),
    maxSeen: MAX_SEEN,
  };
}
