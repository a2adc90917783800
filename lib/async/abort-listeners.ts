export interface Abortable {
  abort(reason: unknown): void;
}

/**
 * A signal's own list of listeners is searched on every addition, and warns above ten. So each
 * signal gets one listener, for as long as anybody here waits on it.
 */
class Audience {
  readonly members = new Set<Abortable>();
  readonly #signal: AbortSignal;

  constructor(signal: AbortSignal) {
    this.#signal = signal;
  }

  handleEvent(): void {
    // An 'abort' event can be dispatched by hand.
    if (!this.#signal.aborted) return;
    for (const member of this.members) member.abort(this.#signal.reason);
  }
}

const audiences = new WeakMap<AbortSignal, Audience>();

export function listenForAbort(signal: AbortSignal, member: Abortable): void {
  let audience = audiences.get(signal);
  if (audience === undefined) {
    audience = new Audience(signal);
    audiences.set(signal, audience);
    signal.addEventListener('abort', audience);
  }
  audience.members.add(member);
}

export function stopListening(signal: AbortSignal, member: Abortable): void {
  const audience = audiences.get(signal);
  if (!audience?.members.delete(member) || audience.members.size > 0) return;
  audiences.delete(signal);
  signal.removeEventListener('abort', audience);
}
