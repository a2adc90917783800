import { CachingBufferManager } from 'latchwork';
import typedArrayPool from 'typedarray-pool';
import { KiB } from './harness/inputs.js';

const SIZE = 64 * KiB;
const operations = 100;

/** Every side writes a byte, so that its memory is really there, and reports its size and what it found. */
function rentAndRelease(options) {
  const manager = new CachingBufferManager(options);
  const isCleared = options.clearAfterUse !== false;
  return () => {
    let total = 0;
    for (let turn = 0; turn < operations; turn++) {
      const rental = manager.rent(SIZE);
      total += rental.bytes.length + (isCleared ? rental.bytes[SIZE - 1] : 0);
      rental.bytes[SIZE - 1] = 1;
      rental.release();
    }
    return total;
  };
}

function viaTypedArrayPool() {
  let total = 0;
  for (let turn = 0; turn < operations; turn++) {
    const bytes = typedArrayPool.mallocUint8(SIZE);
    bytes[SIZE - 1] = 1;
    total += bytes.length;
    typedArrayPool.freeUint8(bytes);
  }
  return total;
}

function viaBufferAlloc() {
  let total = 0;
  for (let turn = 0; turn < operations; turn++) {
    const bytes = Buffer.alloc(SIZE);
    total += bytes.length + bytes[SIZE - 1];
    bytes[SIZE - 1] = 1;
  }
  return total;
}

export function cases() {
  return [
    {
      name: 'Rent and release 64 KiB, uncleared',
      operations,
      peers: ['typedarray-pool'],
      prepare: () => ({
        latchwork: rentAndRelease({ clearAfterUse: false }),
        'typedarray-pool': viaTypedArrayPool,
      }),
    },
    {
      name: 'Rent and release 64 KiB, cleared',
      operations,
      headline: true,
      allocates: true,
      peers: ['Buffer.alloc'],
      prepare: () => ({ latchwork: rentAndRelease({}), 'Buffer.alloc': viaBufferAlloc }),
    },
    {
      name: 'Rent and release 64 KiB, shared, uncleared',
      operations,
      prepare: () => ({ latchwork: rentAndRelease({ shared: true, clearAfterUse: false }) }),
    },
    {
      name: 'Rent and release 64 KiB, shared, cleared',
      operations,
      headline: true,
      prepare: () => ({ latchwork: rentAndRelease({ shared: true }) }),
    },
  ];
}
