export { KvClient, type KvEntry, type KvEvent, type KvValue, type WatchOptions } from './client.js';
export { KvLeaseStore, type KvLeaseStoreOptions } from './lease-store.js';
export { KvStore } from './store.js';
