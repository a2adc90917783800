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
 * Where it is after a build, or in the tarball on glibc. Loading node-gyp-build to find that out would
 * take a fifth of the time of importing the package.
 */
function usualFile(): string | undefined {
  const { existsSync } = process.getBuiltinModule('node:fs');
  const { dirname: folder } = import.meta;
  const { LIBC, PREBUILDS_ONLY, LATCHWORK_PREBUILD } = process.env;
  if (!folder?.endsWith('/dist/backend') || LIBC || PREBUILDS_ONLY || LATCHWORK_PREBUILD)
    return undefined;
  const root = folder.slice(0, -'/dist/backend'.length);
  const isGlibc = process.platform === 'linux' && !existsSync('/etc/alpine-release');
  const prebuilds = isGlibc ? [`${root}/prebuilds/linux-${process.arch}/latchwork.glibc.node`] : [];
  return [`${root}/build/Release/latchwork.node`, ...prebuilds].find(existsSync);
}

function findFile(): string {
  const { createRequire } = process.getBuiltinModule('node:module');
  const { dirname } = process.getBuiltinModule('node:path');
  let manifest: string;
  try {
    manifest = createRequire(import.meta.url).resolve('latchwork/package.json');
  } catch (cause) {
    throw new Error(
      'The latchwork package was not found beside this code. If it is bundled, mark latchwork as external.',
      { cause },
    );
  }
  return createRequire(manifest)('node-gyp-build').resolve(dirname(manifest));
}

/**
 * Finds and loads the addon, or throws why it cannot. Nothing here is an `import`, so bundlers
 * leave it alone and a bundle fails here, at run time, where the fallback takes over.
 */
export function loadAddon(): Addon {
  const file = usualFile() ?? findFile();
  checkNotTruncated(file);
  const addon: Addon = process.getBuiltinModule('node:module').createRequire(file)(file);
  if (addon.latchworkAbi !== ABI_VERSION) {
    throw new Error(`${file} was not built from this version of latchwork`);
  }
  return addon;
}
