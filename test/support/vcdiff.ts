// A VCDIFF writer for the tests, from RFC 3284 alone. It makes its target byte by byte as it goes.

import { readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { BinaryWriter } from 'latchwork/binary';
import { decodeVcdiffFile } from 'latchwork/io';
import { expect } from 'vitest';

/** Decodes into a file beside the file `source`, and returns the content. */
export async function viaFiles(delta, source, options?) {
  const target = join(dirname(source), 'target');
  const size = await decodeVcdiffFile({ delta, source, target }, options);
  expect(statSync(target).size).toBe(size);
  return readFileSync(target);
}

export const vlq = (value) => [...new BinaryWriter().writeVlq32(value).toBytes()];

export const HEADER = [0xd6, 0xc3, 0xc4, 0, 0];

/** The instructions of a default opcode, by arithmetic on the table of section 5.6. */
export function defaultOpcode(opcode) {
  const add = (size) => ({ type: 'add', size });
  const copy = (size, mode) => ({ type: 'copy', size, mode });
  if (opcode === 0) return [{ type: 'run', size: 0 }];
  if (opcode < 19) return [add(opcode - 1)];
  if (opcode < 163)
    return [copy((opcode - 19) % 16 && ((opcode - 19) % 16) + 3, (opcode - 19) >> 4)];
  if (opcode < 235) {
    const index = opcode - 163;
    return [add(Math.floor((index % 12) / 3) + 1), copy((index % 3) + 4, Math.floor(index / 12))];
  }
  if (opcode < 247) return [add(((opcode - 235) % 4) + 1), copy(4, 6 + ((opcode - 235) >> 2))];
  return [copy(4, opcode - 247), add(1)];
}

export function encodeWindow({
  indicator = 0,
  segment = [],
  targetLength,
  data = [],
  instructions = [],
  addresses = [],
  checksum = [],
  compressed = 0,
}) {
  const lengths = [data, instructions, addresses].flatMap(({ length }) => vlq(length));
  const body = [
    ...vlq(targetLength),
    compressed,
    ...lengths,
    ...checksum,
    ...data,
    ...instructions,
    ...addresses,
  ];
  return [indicator, ...segment.flatMap(vlq), ...vlq(body.length), ...body];
}

/** Runs `opcodes` with random sizes, data and addresses over a segment that is not empty. */
export function randomWindow(
  opcodes,
  segment,
  random,
  { interleaved = false, nearSize = 4, sameSize = 3, table = defaultOpcode } = {},
) {
  const space = [...segment];
  const instructions = [];
  const [data, addresses] = interleaved ? [instructions, instructions] : [[], []];
  const near = Array(nearSize).fill(0);
  const same = Array(256 * sameSize).fill(0);
  let copies = 0;

  function pickAddress(mode) {
    if (mode >= 2 + nearSize) {
      const first = 256 * (mode - 2 - nearSize);
      const used = same
        .slice(first, first + 256)
        .flatMap((address, byte) => (address ? [byte] : []));
      addresses.push(used[random(used.length)] ?? 0);
      return same[first + addresses.at(-1)];
    }
    const base = mode < 2 ? 0 : near[mode - 2];
    const address =
      random(4) === 0
        ? space.length - 1 - random(Math.min(9, space.length - base))
        : base + random(space.length - base);
    addresses.push(...vlq(mode === 1 ? space.length - address : address - base));
    return address;
  }

  for (const opcode of opcodes) {
    instructions.push(opcode);
    for (const { type, size: fixed, mode } of table(opcode)) {
      const size = fixed || random(200);
      if (!fixed) instructions.push(...vlq(size));
      if (type === 'copy') {
        const address = pickAddress(mode);
        if (nearSize > 0) near[copies++ % nearSize] = address;
        if (sameSize > 0) same[address % same.length] = address;
        for (let index = 0; index < size; index++) space.push(space[address + index]);
      } else {
        const bytes = Array.from({ length: type === 'run' ? 1 : size }, () => random(256));
        data.push(...bytes);
        space.push(...(type === 'run' ? Array(size).fill(bytes[0]) : bytes));
      }
    }
  }
  const target = space.slice(segment.length);
  const sections = interleaved ? { instructions } : { data, instructions, addresses };
  return { target, fields: { targetLength: target.length, ...sections } };
}
