import { clearBytes, copyBytes, swapBytes } from 'latchwork';
import { KiB, MiB, randomBytes, readHead, sharedCopy, sizeName } from './harness/inputs.js';

export function cases({ file }) {
  const bytes = readHead(file, 64 * KiB);
  const size = sizeName(bytes.length);
  return [
    {
      name: `Copy ${size}, shared and unaligned`,
      headline: true,
      peers: ['set'],
      prepare() {
        const source = sharedCopy(bytes).subarray(1);
        const target = sharedCopy(bytes);
        return {
          latchwork: () => copyBytes(source, target) ?? target,
          set: () => target.set(source) ?? target,
        };
      },
    },
    {
      name: `Copy ${sizeName(MiB)}, the limit of all bulk work`,
      peers: ['set'],
      prepare() {
        const [source, target] = [randomBytes(MiB), new Uint8Array(MiB)];
        return {
          latchwork: () => copyBytes(source, target) ?? target,
          set: () => target.set(source) ?? target,
        };
      },
    },
    {
      name: `Clear ${size}, shared`,
      headline: true,
      peers: ['fill', 'fill, unshared'],
      prepare() {
        const target = sharedCopy(bytes);
        const unshared = bytes.slice();
        return {
          latchwork: () => clearBytes(target) ?? target,
          fill: () => target.fill(0),
          'fill, unshared': () => unshared.fill(0),
        };
      },
    },
    {
      name: `Swap ${size}`,
      headline: true,
      prepare() {
        const [left, right] = [bytes.slice(), bytes.toReversed()];
        return { latchwork: () => swapBytes(left, right) ?? left };
      },
    },
  ];
}
