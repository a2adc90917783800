import { LeaseProvider, MemoryLeaseStore } from 'latchwork/lease';
import { fakeClock } from './fake-clock.js';

/** A store with neither watch nor ages, whose calls are logged and pass through `store.fault`. */
export function remoteOf(shared) {
  const store = {
    calls: [],
    fault: (_method, call) => call(),
    async get(name) {
      store.calls.push('get');
      const stored = await store.fault('get', () => shared.get(name));
      return stored && { version: stored.version, value: stored.value };
    },
    compareAndSet(...args) {
      store.calls.push('set');
      return store.fault('set', () => shared.compareAndSet(...args));
    },
  };
  return store;
}

/** Two machines, `a` and `b`, with one lease of 1,000 ms between them. */
export function leaseRig() {
  const clock = fakeClock();
  const shared = new MemoryLeaseStore({ clock });
  const [store, otherStore] = [remoteOf(shared), remoteOf(shared)];
  const options = { clock, ttl: 1000 };
  const a = new LeaseProvider(store, 'job', { ...options, owner: 'a' });
  const b = new LeaseProvider(otherStore, 'job', { ...options, owner: 'b' });
  return { clock, shared, store, options, a, b };
}

export const refuse = () => Promise.reject(new Error('connection refused'));
export const hang = () => new Promise(() => {});
