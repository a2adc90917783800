export { MemoryTransport } from './memory.js';
export { type NatsOptions, NatsTransport } from './nats.js';
export { type TcpOptions, TcpTransport, type TlsOptions } from './tcp.js';
export type { Transport } from './transport.js';
