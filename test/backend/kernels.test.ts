// The addon's own functions, without the facade's checks and crossovers in front of them.

import fc from 'fast-check';
import { backend } from 'latchwork';
import { describe, expect, test } from 'vitest';
import { fallback } from '../../dist/backend/fallback/index.js';
import { thread } from '../support/actors.js';
import { addon } from '../support/backends.js';
import { anyView, detached, noise, placed } from '../support/bytes.js';
import { LEB128_TYPES } from '../support/leb128.js';

describe.runIf(backend.name === 'native')('the addon', () => {
  const native = addon.levels[backend.simd];

  test('runs at the level that this part of the suite is for', () => {
    expect(backend.simd).toBe(process.env.LATCHWORK_SIMD);
  });

  test('hashes like the fallback at every length up to 2,600', () => {
    const bytes = placed(noise(2600), 3);
    for (let length = 0; length <= bytes.length; length++) {
      const run = (kernels) => {
        const state = Int32Array.of(length, -length);
        kernels.fnv1a64(bytes, length, state);
        return [
          ...state,
          ...['fnv1a32', 'adler32', 'crc32c'].map((name) => kernels[name](bytes, length, length)),
        ];
      };
      expect(run(native)).toEqual(run(fallback));
    }
  });

  test('hashes like the scalar level at every alignment, around each change of method', () => {
    const memory = noise(46_000);
    const boundaries = [64, 128, 144, 256, 400, 512, 576, 640, 1024, 2048, 28_800, 45_312];
    const lengths = boundaries.flatMap((length) => [length - 1, length, length + 1]);
    for (let offset = 0; offset < 64; offset++) {
      const bytes = memory.subarray(offset);
      const run = (kernels) =>
        lengths.flatMap((length) => {
          const state = Int32Array.of(offset, ~offset);
          kernels.fnv1a64(bytes, length, state);
          return [
            ...state,
            kernels.fnv1a32(bytes, length, ~offset),
            kernels.crc32c(bytes, length, offset),
          ];
        });
      expect(run(native)).toEqual(run(addon.levels.scalar));
    }
  });

  test.each(LEB128_TYPES)('decodes $type from noise like the fallback', ({ Type }) => {
    fc.assert(
      fc.property(anyView, fc.nat(300), (bytes, count) => {
        expect(native.countLeb128(bytes)).toBe(fallback.countLeb128(bytes));
        expect(native.decodeLeb128(bytes, 0, new Type(count))).toBe(
          fallback.decodeLeb128(bytes, 0, new Type(count)),
        );
      }),
    );
  });

  test('survives any arguments, and writes only inside its views', () => {
    const memory = new Uint8Array(4096).fill(0xa5);
    const shrunk = () => {
      const array = new Uint8Array(new ArrayBuffer(512, { maxByteLength: 512 }), 256, 256);
      array.buffer.resize(8);
      return array;
    };
    const view = fc
      .tuple(
        fc.constantFrom(
          Uint8Array,
          Uint8Array,
          Int32Array,
          Uint32Array,
          Float64Array,
          BigUint64Array,
        ),
        fc.nat(128),
      )
      .map(([Type, length]) => new Type(memory.buffer, 1024, length));
    const junk = fc.constantFrom(
      undefined,
      null,
      'text',
      1n,
      {},
      new DataView(memory.buffer),
      detached(),
      detached(Int32Array),
      shrunk(),
    );
    const number = fc.constantFrom(0, 0, 1, 2, 4, -1, 0.5, NaN, 2 ** 32, 2 ** 53, -Infinity);
    const waits = ['lockMutex', 'lockSpinLock', 'sleep', 'spinWhile'];

    for (const [name, kernel] of Object.entries(native)) {
      fc.assert(
        fc.property(
          fc.array(fc.oneof(view, view, number, number, junk), { maxLength: 6, size: 'max' }),
          (args) => {
            try {
              kernel(...(waits.includes(name) ? args.slice(0, 3).concat(0) : args));
            } catch (error) {
              expect(error).toBeInstanceOf(TypeError);
            }
          },
        ),
        { numRuns: 1500 },
      );
    }
    expect(new Set([...memory.subarray(0, 1024), ...memory.subarray(2048)])).toEqual(
      new Set([0xa5]),
    );
  });

  test('stays in bounds while another thread rewrites the input', async () => {
    const input = new Uint8Array(new SharedArrayBuffer(4096));
    const scribbler = thread(({ tell }, bytes) => {
      tell('started');
      for (let turn = 0; ; turn++) bytes.fill([0, 0xff, 0x81][turn % 3], turn % 4096);
    }, input);
    await scribbler.next();
    const memory = new Uint8Array(4096).fill(0xa5);
    for (let turn = 0; turn < 20_000; turn++) {
      native.decodeLeb128(input, 0, new Uint32Array(memory.buffer, 0, 512));
      native.encodeLeb128(new Int32Array(input.buffer), memory.subarray(0, 2048));
    }
    expect(new Set(memory.subarray(2048))).toEqual(new Set([0xa5]));
  });

  test('stays in bounds while another thread rewrites the ends of a batch', async () => {
    const ends = new Uint32Array(new SharedArrayBuffer(4 * 200));
    for (let key = 0; key < ends.length; key++) ends[key] = 20 * (key + 1);
    const scribbler = thread(({ tell }, words) => {
      tell('started');
      for (let turn = 0; ; turn++) {
        const key = turn % words.length;
        Atomics.store(words, key, turn % 3 === 0 ? 0 : 0xfffffff0);
        Atomics.store(words, key, 20 * (key + 1));
      }
    }, ends);
    await scribbler.next();
    const bytes = noise(4000);
    const memory = new Uint8Array(4096).fill(0xa5);
    const narrow = new Uint32Array(memory.buffer, 0, 200);
    const wide = new BigUint64Array(memory.buffer, 0, 200);
    const start = Int32Array.of(1, 2);
    for (let turn = 0; turn < 20_000; turn++) {
      native.fnv1a32Batch(bytes, ends, 1, narrow);
      native.fnv1a64Batch(bytes, ends, start, wide);
    }
    expect(new Set(memory.subarray(wide.byteLength))).toEqual(new Set([0xa5]));
  });
});
