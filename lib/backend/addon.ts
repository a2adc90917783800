import type { Kernels, WaitKernels } from './kernels.js';
import type { SystemCalls } from './system.js';

/** Equals kAbiVersion in native/binding/addon.cpp. */
const ABI_VERSION = 2;

export interface Addon {
  latchworkAbi: number;
  /** Whether this platform has native sleeping and named objects. */
  isSupported: boolean;
  system: SystemCalls;
  /** The functions of each SIMD level that the CPU has, slowest first. */
  levels: Record<string, Kernels & WaitKernels>;
}

/** Loading a cut-off ELF file kills the process with SIGBUS, where other damage only throws. */
function checkNotTruncated(file: string): void {
  const fs = process.getBuiltinModule('node:fs');
  const descriptor = fs.openSync(file, 'r');
  try {
    const header = Buffer.alloc(64);
    fs.readSync(descriptor, header);
    if (header.toString('latin1', 0, 6) !== '\x7fELF\x02\x01') return;
    // The section headers come last.
    const end =
      Number(header.readBigUInt64LE(40)) + header.readUInt16LE(58) * header.readUInt16LE(60);
    if (fs.fstatSync(descriptor).size < end) throw new Error(`${file} is truncated`);
  } finally {
    fs.closeSync(descriptor);
  }
}

/**
 * Finds and loads the addon, or throws why it cannot. Nothing here is an `import`, so bundlers
 * leave it alone and a bundle fails here, at run time, where the fallback takes over.
 */
export function loadAddon(): Addon {
  const { createRequire } = process.getBuiltinModule('node:module');
  const { dirname } = process.getBuiltinModule('node:path');
  let require: NodeJS.Require;
  let manifest: string;
  try {
    require = createRequire(import.meta.url);
    manifest = require.resolve('latchwork/package.json');
  } catch (cause) {
    throw new Error(
      'The latchwork package was not found beside this code. If it is bundled, mark latchwork as external.',
      { cause },
    );
  }
  const file: string = createRequire(manifest)('node-gyp-build').resolve(dirname(manifest));
  checkNotTruncated(file);
  const addon: Addon = require(file);
  if (addon.latchworkAbi !== ABI_VERSION) {
    throw new Error(`${file} was not built from this version of latchwork`);
  }
  return addon;
}
