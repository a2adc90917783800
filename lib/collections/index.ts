export { type Compare, type Comparer, compareBy } from './comparer.js';
export { Range, type RangeOptions, type Step } from './range.js';
export { RingQueue } from './ring-queue.js';
