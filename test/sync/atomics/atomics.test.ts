import fc from 'fast-check';
import {
  AtomicBigInt64,
  AtomicBoolean,
  AtomicEnum,
  AtomicFloat64,
  AtomicInt32,
  addCounters,
} from 'latchwork/sync';
import { describe, expect, test } from 'vitest';
import { results, thread, threads } from '../../support/actors.js';
import { anyInteger } from '../../support/leb128.js';

const bitOperations = { and: (a, b) => a & b, or: (a, b) => a | b, xor: (a, b) => a ^ b };
const anyFloat = fc.oneof(fc.double(), fc.constantFrom(0, -0, NaN));

describe.each([
  {
    Type: AtomicInt32,
    anyValue: anyInteger(32, true),
    wrong: 2 ** 31,
    operations: { ...bitOperations, add: (a, b) => (a + b) | 0, min: Math.min, max: Math.max },
  },
  {
    Type: AtomicBigInt64,
    anyValue: anyInteger(64, true),
    wrong: 2n ** 63n,
    operations: {
      ...bitOperations,
      add: (a, b) => BigInt.asIntN(64, a + b),
      min: (a, b) => (a < b ? a : b),
      max: (a, b) => (a > b ? a : b),
    },
  },
  {
    Type: AtomicFloat64,
    anyValue: anyFloat,
    wrong: '1',
    operations: { add: (a, b) => a + b, min: Math.min, max: Math.max },
  },
  {
    Type: AtomicBoolean,
    anyValue: fc.boolean(),
    wrong: 1,
    operations: { and: (a, b) => a && b, or: (a, b) => a || b, xor: (a, b) => a !== b },
  },
  {
    Type: AtomicEnum,
    create: (initial) => new AtomicEnum(['idle', 'busy', 7], initial),
    anyValue: fc.constantFrom('idle', 'busy', 7),
    wrong: 'done',
    operations: {},
  },
])(
  '$Type.name',
  ({ Type, create = (initial) => new Type(initial), anyValue, wrong, operations }) => {
    test('each operation returns and stores what it says', () => {
      fc.assert(
        fc.property(anyValue, anyValue, anyValue, (first, second, third) => {
          const check = (act, returned, stored) => {
            const atomic = create(first);
            expect([act(Type.from(structuredClone(atomic.handle))), atomic.value]).toEqual([
              returned,
              stored,
            ]);
          };
          const matches = Object.is(first, second);
          const last = (_value, operand) => operand;
          check((atomic) => atomic.get(), first, first);
          check((atomic) => atomic.set(second), undefined, second);
          check((atomic) => Reflect.set(atomic, 'value', second), true, second);
          check((atomic) => atomic.getAndSet(second), first, second);
          check((atomic) => atomic.compareAndSet(first, third), true, third);
          check((atomic) => atomic.compareAndSet(second, third), matches, matches ? third : first);
          check((atomic) => atomic.compareExchange(second, third), first, matches ? third : first);
          check((atomic) => atomic.getAndUpdate(() => second), first, second);
          check((atomic) => atomic.updateAndGet(() => second), second, second);
          check((atomic) => atomic.getAndAccumulate(second, last), first, second);
          check((atomic) => atomic.accumulateAndGet(second, last), second, second);
          for (const [name, model] of Object.entries(operations)) {
            check((atomic) => atomic[name](second), first, model(first, second));
          }
          if (operations.add) {
            const sum = operations.add(first, second);
            check((atomic) => atomic.addAndGet(second), sum, sum);
          }
        }),
      );
    });

    test('refuses a value that it cannot hold, and keeps its own', () => {
      const atomic = create();
      const before = atomic.value;
      expect(() => create(wrong)).toThrow(/^initial must/);
      expect(() => atomic.set(wrong)).toThrow(/^next must/);
      expect(() => atomic.updateAndGet(() => wrong)).toThrow(/^next must/);
      expect(atomic.value).toBe(before);
    });
  },
);

test('threads of both backends lose no update', async () => {
  const atomics = [
    new AtomicInt32(),
    new AtomicBigInt64(),
    new AtomicFloat64(),
    new AtomicFloat64(),
  ];
  const count = (api, handles) => {
    const [int, big, sum, low] = handles.map((handle) => api[handle.kind].from(handle));
    for (let turn = 1; turn <= 100_000; turn++) {
      int.updateAndGet((value) => value + 1);
      big.add(2n);
      sum.add(0.5);
      low.min(-turn);
    }
  };
  const handles = atomics.map((atomic) => atomic.handle);
  await results(
    ['native', 'native', 'fallback'].map((name) =>
      thread(count, handles, { LATCHWORK_BACKEND: name }),
    ),
  );
  expect(atomics.map((atomic) => atomic.value)).toEqual([300_000, 600_000n, 150_000, -100_000]);
});

test("one kind's handle does not open another", () => {
  expect(() => AtomicFloat64.from(new AtomicBigInt64().handle)).toThrow(/^handle must/);
  expect(() => AtomicInt32.from(undefined)).toThrow(TypeError);
});

test.each([[[]], [['a', 'a']], [[{}]], [[NaN]], ['ab']])(
  '%j are not the members of an enum',
  (members) => {
    expect(() => new AtomicEnum(members)).toThrow(/^members must/);
  },
);

describe.each([Int32Array, BigInt64Array, Float64Array])('addCounters on a %o', (Type) => {
  const element = Type === BigInt64Array ? BigInt : Number;

  test.each([3, 100])('loses no addition to %i counters', async (length) => {
    const counters = new Type(new SharedArrayBuffer(length * Type.BYTES_PER_ELEMENT));
    const deltas = counters.map((_, index) => element(index - 1));
    const add = ({ addCounters }, arrays) => {
      for (let turn = 0; turn < 10_000; turn++) addCounters(...arrays);
    };
    await results(threads(2, add, [counters, deltas]));
    expect([...counters]).toEqual([...deltas].map((delta) => delta * element(20_000)));
  });

  test('refuses deltas of another type or length', () => {
    expect(() => addCounters(new Type(2), new Uint8Array(2))).toThrow(TypeError);
    expect(() => addCounters(new Type(2), new Type(3))).toThrow(RangeError);
  });
});
