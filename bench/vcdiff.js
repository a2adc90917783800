import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Crc32c, hashFile } from 'latchwork';
import { decodeVcdiffFile } from 'latchwork/io';
import { seededRandom } from './harness/inputs.js';

/** 100 MB of the Node executable, and a copy with a change every 2,000 bytes and two parts swapped. */
function editedExecutable() {
  const old = Buffer.alloc(100e6, readFileSync(process.execPath));
  const changed = Buffer.concat([
    old.subarray(0, 30e6),
    old.subarray(40e6, 50e6),
    old.subarray(30e6, 40e6),
    old.subarray(50e6),
  ]);
  const random = seededRandom();
  for (let edit = 0; edit < 50_000; edit++)
    changed.writeUInt32LE(random(), random() % (changed.length - 4));
  return { old, changed };
}

/** Two unrelated parts of the executable. Decoding their delta is mostly LZMA and short copies. */
function unrelatedParts() {
  const both = Buffer.alloc(30e6, readFileSync(process.execPath));
  return { old: both.subarray(20e6, 25e6), changed: both.subarray(25e6) };
}

function makeDelta(folder, { old, changed }, compressor) {
  const [source, delta, target] = ['old', 'delta', 'new'].map((name) => join(folder, name));
  writeFileSync(source, old);
  writeFileSync(target, changed);
  execFileSync('xdelta3', ['-e', '-f', '-S', compressor, '-s', source, target, delta]);
  rmSync(target);
  return { source, delta, target };
}

async function checksum({ target }) {
  const result = [statSync(target).size, await hashFile(target, new Crc32c())];
  rmSync(target);
  return result;
}

const viaLatchwork = (files) => decodeVcdiffFile(files).then(() => files);
const viaXdelta = (files) =>
  execFileSync('xdelta3', ['-d', '-s', files.source, files.delta, files.target]) && files;

/** The VCDIFF cases of io.js, which lends its temporary folder and its way of timing. */
export function vcdiffCases(folder, timed) {
  return [
    ['VCDIFF, 100 MB', editedExecutable, 'none'],
    ['VCDIFF with LZMA, 100 MB', editedExecutable, 'lzma'],
    ['VCDIFF with LZMA, 5 MB of new content', unrelatedParts, 'lzma'],
  ].map(([name, makeVersions, compressor]) => {
    const makeFiles = () => makeDelta(folder, makeVersions(), compressor);
    return {
      name,
      peers: ['xdelta3 -d'],
      prepare: () => ({
        latchwork: timed(makeFiles, viaLatchwork, checksum),
        'xdelta3 -d': timed(makeFiles, viaXdelta, checksum),
      }),
    };
  });
}
