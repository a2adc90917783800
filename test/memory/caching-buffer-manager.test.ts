import fc from 'fast-check';
import { CachingBufferManager } from 'latchwork/memory';
import { describe, expect, test } from 'vitest';
import { thrownBy } from '../support/bytes.js';

describe.each([false, true])('with shared: %s', (shared) => {
  const create = (options?) =>
    new CachingBufferManager({ shared, maxBufferSize: 4096, ...options });

  test('bands grow by the factor, and the last is the maximum', () => {
    const { bands } = create({
      minBufferSize: 100,
      scalingFactor: 1.5,
      maxBufferSize: 400,
    }).stats();
    expect(bands.map((band) => band.size)).toEqual([100, 150, 225, 338, 400]);
  });

  test('a rental comes from the smallest band that fits', () => {
    const manager = create();
    expect([0, 1024, 1025, 4096].map((size) => manager.rent(size).bytes.length)).toEqual([
      1024, 1024, 2048, 4096,
    ]);
  });

  test.each([
    [undefined, 0],
    [false, 7],
  ])('with clearAfterUse: %s, a reused buffer holds %i', (clearAfterUse, byte) => {
    const manager = create({ clearAfterUse });
    const first = manager.rent(4000);
    first.bytes.fill(7);
    first[Symbol.dispose]();
    const second = manager.rent(4000);
    expect(second.bytes).toBe(first.bytes);
    expect(new Set(second.bytes)).toEqual(new Set([byte]));
  });

  test("a second release leaves the block's next renter alone", () => {
    const manager = create();
    const first = manager.rent(1);
    first.release();
    const second = manager.rent(1);
    second.bytes[0] = 9;
    first.release();
    manager.rent(1).bytes[0] = 1;
    expect(second.bytes[0]).toBe(9);
    expect(manager.stats().bands[0].rented).toBe(2);
  });

  test('by default the 17th rental of a band, and one above the bands, are not kept', () => {
    const manager = create();
    const rentals = Array.from({ length: 17 }, () => manager.rent(10));
    for (const rental of [...rentals, manager.rent(5000)]) rental.release();
    expect(manager.stats()).toMatchObject({ pooled: 16, uncached: 2, refused: 0 });
    expect(manager.stats().bands[0]).toEqual({ size: 1024, rented: 0, idle: 16 });
  });

  test.each([
    ['bigger', [1024, 2048, 4096]],
    ['throw', [1024]],
  ])("whenExhausted: '%s' lends %j and then refuses", (whenExhausted, sizes) => {
    const manager = create({ whenExhausted, maxBuffersPerBand: 1 });
    expect(sizes.map(() => manager.rent(1).bytes.length)).toEqual(sizes);
    expect(thrownBy(() => manager.rent(1)).code).toBe('ERR_BUFFER_UNAVAILABLE');
    expect(manager.stats().refused).toBe(1);
  });

  test('no two live rentals overlap', () => {
    const step = fc.oneof(
      fc.record({ rent: fc.nat(40) }),
      fc.record({ rent: fc.nat(8) }),
      fc.record({ release: fc.nat() }),
    );
    const anyOptions = fc.record({
      maxBuffersPerBand: fc.constantFrom(1, 3, 32, 33, 70),
      whenExhausted: fc.constantFrom('uncached'),
    });
    fc.assert(
      fc.property(anyOptions, fc.array(step, { maxLength: 200, size: 'max' }), (options, steps) => {
        const manager = create({ ...options, minBufferSize: 9, maxBufferSize: 30 });
        const all = [];
        for (const [mark, { rent, release }] of steps.entries()) {
          if (rent !== undefined) {
            all.push({ mark, rental: manager.rent(rent), live: true });
            all.at(-1).rental.bytes.fill(mark);
          } else if (all.length > 0) {
            all[release % all.length].rental.release();
            all[release % all.length].live = false;
          }
        }
        return all.every(
          ({ live, rental, mark }) => !live || rental.bytes.every((byte) => byte === mark),
        );
      }),
    );
  });
});

test("transferring a rental's buffer harms neither other rentals nor later ones", () => {
  const manager = new CachingBufferManager();
  const [sent, sentLate, kept] = [manager.rent(1), manager.rent(1), manager.rent(1)];
  kept.bytes.fill(3);
  structuredClone(sent.bytes, { transfer: [sent.bytes.buffer] });
  sent.release();
  sentLate.release();
  structuredClone(sentLate.bytes, { transfer: [sentLate.bytes.buffer] });
  expect(kept.bytes).toEqual(new Uint8Array(1024).fill(3));
  expect([manager.rent(1).bytes.length, manager.rent(1).bytes.length]).toEqual([1024, 1024]);
});

test('trim lets go of idle buffers only', () => {
  const manager = new CachingBufferManager();
  const rentals = Array.from({ length: 4 }, () => manager.rent(1));
  for (const rental of rentals.slice(1)) rental.release();
  expect(manager.trim(1)).toBe(2048);
  expect(manager.trim()).toBe(1024);
  expect(manager.stats().bands[0]).toEqual({ size: 1024, rented: 1, idle: 0 });
});

test.each([
  { minBufferSize: 0 },
  { maxBufferSize: 1023 },
  { scalingFactor: 1.2 },
  { scalingFactor: NaN },
  { maxBuffersPerBand: 0 },
  { clearAfterUse: 1 },
  { whenExhausted: 'wait' },
  { maxBufferSize: 2 ** 30, shared: true },
])('%j is refused by name', (options) => {
  expect(() => new CachingBufferManager(options)).toThrow(`options.${Object.keys(options)[0]}`);
});

test.each([-1, 1.5, NaN, 2 ** 31, '1'])('renting %j is refused', (size) => {
  expect(() => new CachingBufferManager().rent(size)).toThrow(/^minSize must/);
});
