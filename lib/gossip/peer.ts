// The public `GossipPeer`. It gives the protocol core its connections and timers, and turns the
// core's output into events.

/// <reference lib="esnext.disposable" preserve="true" />

import { EventEmitter } from 'node:events';
import { wrongType } from '../core/arguments.js';
import { defer } from '../core/clock.js';
import { LatchworkError } from '../core/errors.js';
import { isBytes } from '../core/kinds.js';
import { inMicrotask } from '../core/real-time.js';
import type { WaitOptions } from '../core/wait-options.js';
import { sleep, startTicking, systemEnvironment } from '../net/environment.js';
import { type Listener, ownAddressOf, type Transport } from '../net/transport.js';
import { Connections } from './connections.js';
import { GossipCore } from './core/core.js';
import { SILENT_HEARTBEATS } from './core/hyparview.js';
import { type GoneReason, MAX_PAYLOAD_BYTES } from './core/messages.js';
import { TICKS_PER_HEARTBEAT } from './core/plumtree.js';
import { Gate } from './gate.js';
import { isRefusal, Joins } from './joins.js';
import { checkContacts, type GossipOptions, type Settings, settingsOf } from './options.js';

/** What a `GossipPeer` emits. */
export interface GossipEvents {
  /** Another peer has broadcast `payload`. `origin` is that peer's address. */
  message: [payload: Uint8Array, origin: string];
  /** The peer at this address has become a neighbour. */
  discovered: [peer: string];
  /**
   * The peer at this address is no longer a neighbour: it has 'left', has 'failed', or is alive and
   * has been 'replaced', which includes a call of `disconnect` at either end.
   */
  gone: [peer: string, reason: GoneReason];
  /**
   * A connection to the peer at this address has failed. Nothing need be done; the error is for
   * logs.
   */
  unreachable: [peer: string, error: LatchworkError];
}

const MAX_WAITING_BYTES = 64 * 1024 * 1024;
/** How long a leaving peer waits for its neighbours to hang up. */
const LEAVE_TIMEOUT_MS = 500;
const POLL_MS = 2;

function closedError(): Error {
  return new LatchworkError('ERR_DISPOSED', 'The peer is closed');
}

async function pollWhile(holds: () => boolean, limitMs: number): Promise<void> {
  const endsAt = systemEnvironment.now() + limitMs;
  while (holds() && systemEnvironment.now() < endsAt) await sleep(systemEnvironment, POLL_MS);
}

/**
 * One of up to many thousands of processes that broadcast to each other. Delivery is probable, not
 * certain, and in no order.
 *
 * @example
 * await using peer = await GossipPeer.start({ listen: '127.0.0.1:0', contacts });
 * peer.on('message', (payload) => cache.delete(Buffer.from(payload).toString()));
 * await peer.broadcast(Buffer.from('user/7'));
 */
export class GossipPeer extends EventEmitter<GossipEvents> {
  /** The address at which other peers reach this one. */
  readonly address: string;
  readonly #listener: Listener;
  readonly #transport: Transport;
  readonly #core: GossipCore;
  readonly #joins: Joins;
  readonly #connections: Connections;
  readonly #neighbourGate = new Gate(() => !this.#wasPaused() && this.#core.views.active.size > 0);
  readonly #broadcastGate = new Gate(
    () => !this.#wasPaused() && !this.#connections.isBackedUp && !this.#core.tree.isSaturated,
  );
  readonly #stopTimers: (() => void)[] = [];
  /** Events wait here for the core's step to end, and at first for the caller to add listeners. */
  readonly #events: (() => void)[] = [];
  /** The errors with which contacts have refused this peer while it starts. */
  readonly #refusals = new Map<string, LatchworkError>();
  readonly #timeoutMs: number;
  #awakeAt = systemEnvironment.now();
  #hasStarted = false;
  #waitingBytes = 0;
  #isPolling = false;
  #closed: Promise<void> | undefined;

  private constructor(settings: Settings, listener: Listener, address: string) {
    super();
    this.address = address;
    this.#listener = listener;
    this.#transport = settings.transport;
    this.#timeoutMs = SILENT_HEARTBEATS * settings.heartbeatMs;
    this.#connections = new Connections(settings, address, {
      isNeighbour: (peer) => this.#core.views.active.has(peer),
      receive: (from, message) => {
        if (!this.#closed && !this.#recoverFromPause()) this.#core.step(from, message);
      },
      fail: (peer, error) =>
        inMicrotask(() => {
          if (this.#closed) return;
          if (!this.#hasStarted && isRefusal(error)) this.#refusals.set(peer, error);
          this.#joins.noteError(peer, error);
          this.#queueEvent(() => this.emit('unreachable', peer, error));
          this.#core.views.fail(peer);
        }),
    });
    this.#core = new GossipCore(address, settings, systemEnvironment.random, {
      send: (to, message) => this.#connections.send(to, message),
      redial: (contact) => this.#connections.disconnect(contact),
      deliver: ({ payload, origin }) => {
        if (origin !== address)
          this.#queueEvent(() => this.emit('message', new Uint8Array(payload), origin));
      },
      discovered: (peer) => {
        this.#queueEvent(() => this.emit('discovered', peer));
        inMicrotask(() => this.#neighbourGate.check());
      },
      gone: (peer, reason) => {
        if (reason !== 'replaced') this.#connections.disconnect(peer, 'It has gone');
        this.#queueEvent(() => this.emit('gone', peer, reason));
      },
    });
    this.#joins = new Joins(this.#core.views);
  }

  /**
   * Starts a peer. Resolves once it listens, and either has a neighbour or has tried all its
   * contacts. Contacts that are down are tried again later. Rejects with `ERR_ACCESS` or
   * `ERR_INCOMPATIBLE` if every contact refuses it.
   */
  static async start(options: GossipOptions): Promise<GossipPeer> {
    const settings = settingsOf(options);
    const { transport, listen, advertise, protocol } = settings;
    let peer: GossipPeer | undefined;
    const listener = await transport.listen(listen, protocol, (connection) => {
      if (peer === undefined || peer.#closed) connection.close('The peer is not running');
      else peer.#connections.accept(connection);
    });
    try {
      const address = advertise ?? ownAddressOf(listener, transport);
      listener.advertise?.(
        address,
        settings.contacts.some((contact) => contact !== address),
      );
      peer = new GossipPeer(settings, listener, address);
      await peer.#run(settings);
      return peer;
    } catch (error) {
      await (peer ?? listener).close();
      throw error;
    }
  }

  /** The addresses of the peers in this peer's active view. No peer knows all the others. */
  get neighbours(): string[] {
    return [...this.#core.views.active.keys()];
  }

  /**
   * The addresses in this peer's passive view: peers that can replace a neighbour. No connection is
   * kept to them, so some may be down.
   */
  get passiveView(): string[] {
    return this.#closed ? [] : [...this.#core.views.passive];
  }

  /**
   * Joins through up to 16 further contacts. If they belong to another overlay of the same `group`,
   * the two overlays merge. Resolves with the contacts that accepted, once each has answered or
   * failed. Those are kept like `options.contacts`, and the others are not tried again.
   *
   * If none accepts, it rejects with `ERR_UNAVAILABLE`, or with `ERR_ACCESS` or `ERR_INCOMPATIBLE`
   * if all refuse. A timeout or an abort ends only the wait, so a contact may still accept.
   *
   * @example
   * await peer.join(['10.0.1.5:7001', '10.0.1.6:7001'], { timeout: 10_000 });
   */
  async join(contacts: readonly string[], options?: WaitOptions): Promise<string[]> {
    const distinct = checkContacts('contacts', contacts, this.#transport);
    return this.#whileOpen(() => this.#joins.join(distinct, options));
  }

  /**
   * Drops the link to a neighbour, and returns false if `neighbour` is not one. Each end moves the
   * other to its passive view, and emits `gone` with the reason 'replaced'. This is not a ban: the
   * two can link again after two `peerTimeout`s, or sooner if either joins through the other.
   */
  disconnect(neighbour: string): boolean {
    this.#transport.checkAddress('neighbour', neighbour);
    return this.#whileOpen(() => this.#core.views.disconnect(neighbour));
  }

  /**
   * Treats a peer as failed now, without waiting for `peerTimeout`, and returns whether it was in
   * the active or the passive view. For a neighbour, `gone` is emitted with the reason 'failed'.
   * Other peers are not told, and a peer that is in fact alive can come back.
   */
  reportFailure(peer: string): boolean {
    this.#transport.checkAddress('peer', peer);
    return this.#whileOpen(() => this.#core.views.reportFailure(peer));
  }

  /** Waits until this peer has a neighbour, and resolves with that neighbour's address. */
  waitForNeighbour(options?: WaitOptions): Promise<string> {
    this.#recoverFromPause();
    return this.#neighbourGate.pass(() => this.neighbours[0], options);
  }

  /**
   * Sends a payload of up to 1 MiB to all other peers, and resolves when it is on its way. It waits
   * while a neighbour is behind, or while the group's traffic is at its limit.
   */
  async broadcast(payload: Uint8Array, options?: WaitOptions): Promise<void> {
    if (!isBytes(payload)) throw wrongType('payload', 'a Uint8Array', payload);
    if (payload.length > MAX_PAYLOAD_BYTES)
      throw new LatchworkError('ERR_LIMIT', `A payload of ${payload.length} bytes exceeds 1 MiB`);
    const weight = 256 + payload.length;
    if (this.#broadcastGate.waiting > 0 && this.#waitingBytes + weight > MAX_WAITING_BYTES)
      throw new LatchworkError('ERR_LIMIT', '64 MiB of broadcasts are waiting; await some');
    const copy = Buffer.from(payload);
    this.#recoverFromPause();
    const sent = this.#broadcastGate.pass(() => void this.#core.broadcast(copy), options);
    if (this.#broadcastGate.waiting === 0) return sent;
    void this.#pollForRoom();
    this.#waitingBytes += weight;
    await sent.finally(() => {
      this.#waitingBytes -= weight;
    });
  }

  /** Exchanges some known peers with a random peer now, as happens every `shuffleInterval`. */
  shuffle(): void {
    if (this.#closed) throw closedError();
    this.#core.views.shuffle();
  }

  /**
   * Tells the neighbours that this peer is leaving, and stops it. Pending waits reject with
   * `ERR_DISPOSED`, and no more events are emitted.
   */
  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  /** Calls `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #run({ contacts, heartbeatMs, shuffleMs }: Settings): Promise<void> {
    const { views } = this.#core;
    let ticks = 0;
    const tick = (): void => {
      this.#recoverFromPause();
      this.#core.tree.tick();
      if (++ticks % TICKS_PER_HEARTBEAT > 0) return;
      this.#core.heartbeat();
      this.#connections.heartbeat();
    };
    this.#stopTimers.push(startTicking(systemEnvironment, heartbeatMs / TICKS_PER_HEARTBEAT, tick));
    if (shuffleMs < Infinity)
      this.#stopTimers.push(startTicking(systemEnvironment, shuffleMs, () => views.shuffle()));
    views.join(contacts);
    await pollWhile(
      () =>
        views.active.size === 0 &&
        views.hasPendingRequests &&
        ticks <= SILENT_HEARTBEATS * TICKS_PER_HEARTBEAT,
      Infinity,
    );
    const others = contacts.filter((contact) => contact !== this.address);
    if (others.length > 0 && others.every((contact) => this.#refusals.has(contact)))
      throw this.#refusals.get(others[0]);
    defer(() => {
      this.#hasStarted = true;
      this.#emitEvents();
    });
  }

  /** Changes the views for a caller. After a pause they are out of date, and are reset first. */
  #whileOpen<T>(change: () => T): T {
    if (this.#closed) throw closedError();
    this.#recoverFromPause();
    return change();
  }

  /** Whether the process has been paused, and `#recoverFromPause` has yet to run. */
  #wasPaused(now = systemEnvironment.now()): boolean {
    return now - this.#awakeAt >= 2 * this.#timeoutMs;
  }

  /**
   * Drops every link and cached payload if the process was paused, and returns whether it was. The
   * neighbours have given this peer up by then. Its cached and unread messages may be older than
   * their windows, and would be delivered twice if it passed them on.
   */
  #recoverFromPause(): boolean {
    if (this.#closed) return false;
    const now = systemEnvironment.now();
    const wasPaused = this.#wasPaused(now);
    this.#awakeAt = now;
    if (!wasPaused) return false;
    this.#core.tree.recent.forgetPayloads();
    this.#connections.close('This peer was paused');
    for (const peer of this.neighbours) this.#core.views.fail(peer);
    return true;
  }

  /** Polls for room to broadcast, because connections do not report when they have drained. */
  async #pollForRoom(): Promise<void> {
    if (this.#isPolling) return;
    this.#isPolling = true;
    while (this.#broadcastGate.waiting > 0) {
      await sleep(systemEnvironment, POLL_MS);
      this.#recoverFromPause();
      this.#broadcastGate.check();
    }
    this.#isPolling = false;
  }

  #queueEvent(emit: () => void): void {
    if (this.#events.push(emit) === 1 && this.#hasStarted) inMicrotask(() => this.#emitEvents());
  }

  /**
   * Emits each event in a microtask of its own, so that a listener that throws loses no other
   * event.
   */
  #emitEvents(): void {
    for (const emit of this.#events.splice(0)) inMicrotask(() => this.#closed ?? emit());
  }

  async #close(): Promise<void> {
    for (const gate of [this.#neighbourGate, this.#broadcastGate]) gate.dispose(closedError());
    this.#joins.dispose(closedError());
    for (const stop of this.#stopTimers) stop();
    this.#core.tree.pushToLazyPeers();
    this.#core.views.leave();
    await pollWhile(() => this.#connections.isSending, this.#timeoutMs);
    // A neighbour that saw its own connection close first would take this peer for failed.
    await pollWhile(() => this.#connections.hasIncoming, LEAVE_TIMEOUT_MS);
    this.#connections.close();
    await this.#listener.close();
  }
}
