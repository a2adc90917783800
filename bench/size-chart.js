// The hashes and LEB128 from 8 bytes to 16 MiB, beside the fastest peer and the fallback.

import { crc32c as nodeRsCrc32c } from '@node-rs/crc32';
import adler from 'adler-32';
import { adler32, crc32c, decodeLeb128, encodeLeb128, fnv1a32, fnv1a64 } from 'latchwork';
import protobuf from 'protobufjs';
import { drawLines, powerScale } from './harness/charts.js';
import { compareArea } from './harness/compare.js';
import { KiB, MiB, mixedLengthValues, randomBytes, sizeName } from './harness/inputs.js';
import { fnv1a32Loop, fnv1a64Loop } from './harness/plain-loops.js';
import { offHeap, sweepCase } from './harness/workloads.js';

const SIZES = [8, 32, 128, 512, 2 * KiB, 8 * KiB, 64 * KiB, 512 * KiB, 2 * MiB, 16 * MiB];

function hashWork(peer, ours, theirs) {
  return {
    peer,
    contendersOf(size) {
      const bytes = Buffer.from(randomBytes(size).buffer);
      return { latchwork: () => ours(bytes), [peer]: () => theirs(bytes) };
    },
  };
}

/** The size of LEB128 work is that of the 32-bit values, not of their encoding. */
const WORK = {
  'FNV-1a 32': hashWork('a loop', fnv1a32, (bytes) => fnv1a32Loop(bytes, 0, bytes.length)),
  'FNV-1a 64': hashWork('a loop', fnv1a64, fnv1a64Loop),
  'Adler-32': hashWork('adler-32', adler32, (bytes) => adler.buf(bytes) >>> 0),
  'CRC-32C': hashWork('@node-rs/crc32', crc32c, nodeRsCrc32c),
  'LEB128 decode': {
    peer: 'protobufjs',
    contendersOf(size) {
      const bytes = Buffer.from(encodeLeb128(mixedLengthValues(size / 4)).buffer);
      const into = offHeap(new Uint32Array(size / 4));
      return {
        latchwork: () => decodeLeb128(bytes, 'u32', into),
        protobufjs() {
          const reader = protobuf.Reader.create(bytes);
          for (let index = 0; index < into.length; index++) into[index] = reader.uint32();
          return into;
        },
      };
    },
  },
  'LEB128 encode': {
    peer: 'protobufjs',
    allocates: true,
    contendersOf(size) {
      const values = offHeap(mixedLengthValues(size / 4));
      return {
        latchwork: () => encodeLeb128(values),
        protobufjs() {
          const writer = protobuf.Writer.create();
          for (let index = 0; index < values.length; index++) writer.uint32(values[index]);
          return writer.finish();
        },
      };
    },
  },
};

export function cases() {
  return Object.entries(WORK).flatMap(([title, { peer, allocates, contendersOf }]) =>
    SIZES.map((size) =>
      sweepCase(title, size, () => contendersOf(size), { peers: [peer], allocates }),
    ),
  );
}

export const studies = {
  async 'Speed-up by size'() {
    const rows = await compareArea('size-chart', { file: '', select: () => true, full: true });
    const timesOf = (title, size) =>
      rows.find(({ name }) => name === `${title}, ${sizeName(size)}`).ns;
    const curve = (title, rival) =>
      SIZES.map((size) => [size, timesOf(title, size)[rival] / timesOf(title, size).native]);
    const curves = Object.entries(WORK).map(([title, { peer }]) => ({
      title,
      peer,
      toPeer: curve(title, peer),
      toFallback: curve(title, 'fallback'),
    }));
    const axes = {
      xLabel: 'Input size',
      yLabel: 'How many times as fast',
      xScale: powerScale(8, sizeName),
      yScale: powerScale(2, (ratio) => `${ratio}x`),
    };
    drawLines('size-against-peers', {
      ...axes,
      title: 'The addon against the fastest peer',
      series: Object.fromEntries(curves.map((c) => [`${c.title} / ${c.peer}`, c.toPeer])),
    });
    drawLines('size-against-fallback', {
      ...axes,
      title: 'The addon against the fallback',
      series: Object.fromEntries(curves.map((c) => [c.title, c.toFallback])),
    });
    const cells = (points) =>
      Object.fromEntries(points.map(([size, ratio]) => [sizeName(size), ratio]));
    return curves.flatMap(({ title, peer, toPeer, toFallback }) => [
      { Work: title, Against: peer, ...cells(toPeer) },
      { Work: '', Against: 'the fallback', ...cells(toFallback) },
    ]);
  },
};
