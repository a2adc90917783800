import { messageOf } from '../core/errors.js';
import { realProcess } from '../core/real-process.js';
import { addonFiles, prebuildTarget } from './addon-files.js';
import { checkElf } from './elf.js';
import type { Kernels, WaitKernels } from './kernels.js';
import type { SystemCalls } from './system.js';

/** Equals kAbiVersion in native/binding/addon.cpp. */
const ABI_VERSION = 4;

export interface Addon {
  latchworkAbi: number;
  /** Whether this platform has native sleeping and named objects. */
  isSupported: boolean;
  system: SystemCalls;
  /** The functions of each SIMD level that the CPU has, slowest first. */
  levels: Record<string, Kernels & WaitKernels>;
}

/**
 * Does what `require` does with an addon, without starting its slow resolver. The cache gives a
 * thread one instance of the addon, even if a test runner evaluates this module again.
 */
export function requireAddon(file: string): Addon {
  const { createRequire, Module } = realProcess.getBuiltinModule('node:module');
  const { normalize, toNamespacedPath } = process.getBuiltinModule('node:path');
  const id = normalize(file);
  const { cache } = createRequire(id);
  const cached = cache[id];
  if (cached !== undefined) return cached.exports;
  checkElf(id);
  const loading = new Module(id);
  process.dlopen(loading, toNamespacedPath(id));
  cache[id] = Object.assign(loading, { filename: id, loaded: true });
  return loading.exports;
}

function loadFile(file: string): Addon {
  const addon = requireAddon(file);
  if (addon.latchworkAbi !== ABI_VERSION) {
    throw new Error(`${file} was not built from this version of latchwork`);
  }
  return addon;
}

function describeAbsence(): string {
  const { platform, libc } = prebuildTarget();
  return `No native build was found for ${platform}${libc ? ` with ${libc}` : ''}`;
}

/**
 * Loads the first addon that works, or throws why none does. Nothing here is an `import`, so
 * bundlers leave it alone and a bundle fails here, at run time, where the fallback takes over.
 */
export function loadAddon(): Addon {
  const { existsSync } = process.getBuiltinModule('node:fs');
  const failures: unknown[] = [];
  for (const file of addonFiles()) {
    try {
      if (existsSync(file)) return loadFile(file);
    } catch (error) {
      failures.push(error);
    }
  }
  const problem = failures.length > 0 ? messageOf(failures[0]) : describeAbsence();
  throw new AggregateError(
    failures,
    `${problem.trim().replace(/\.$/, '')}. To build the addon, run: npx latchwork build`,
  );
}
