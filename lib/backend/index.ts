import { checkChoice } from '../core/arguments.js';
import { LatchworkError, messageOf } from '../core/errors.js';
import { type Addon, loadAddon } from './addon.js';
import { withCrossovers } from './crossovers.js';
import { fallback } from './fallback/index.js';
import type { Kernels, WaitKernels } from './kernels.js';
import type { SystemCalls } from './system.js';

/** Which implementation this thread runs. */
export interface Backend {
  /** 'native' if the C++ addon is in use, and 'fallback' if its JavaScript version is. */
  readonly name: 'native' | 'fallback';
  /**
   * The instruction set in use: 'scalar', 'avx2', 'avx512' or 'neon'. It is 'none' on the fallback.
   */
  readonly simd: string;
  /** Why the fallback runs, or why the SIMD level is not the one asked for. */
  readonly reason?: string;
}

interface Choice {
  backend: Backend;
  kernels: Kernels;
  waits?: WaitKernels | undefined;
  system?: SystemCalls;
}

function setting(name: string, choices: readonly string[]): string | undefined {
  const value = process.env[name];
  return value ? checkChoice(name, value, choices) : undefined;
}

function chooseFallback(reason: string): Choice {
  return { backend: { name: 'fallback', simd: 'none', reason }, kernels: fallback };
}

function chooseLevel(addon: Addon, wanted: string | undefined): Choice {
  const levels = Object.keys(addon.levels);
  const simd = wanted !== undefined && levels.includes(wanted) ? wanted : levels[levels.length - 1];
  const backend: Backend =
    wanted === undefined || wanted === simd
      ? { name: 'native', simd }
      : {
          name: 'native',
          simd,
          reason: `LATCHWORK_SIMD is ${wanted}, which this CPU or build lacks`,
        };
  // The copy has fast properties; an object built through Node-API is a dictionary.
  const native = { ...addon.levels[simd] };
  return {
    backend,
    kernels: withCrossovers(native, fallback, simd),
    waits: addon.isSupported ? native : undefined,
    system: { ...addon.system },
  };
}

function choose(): Choice {
  const name = setting('LATCHWORK_BACKEND', ['native', 'fallback']);
  const simd = setting('LATCHWORK_SIMD', ['scalar', 'avx2', 'avx512', 'neon']);
  if (name === 'fallback') return chooseFallback('LATCHWORK_BACKEND is fallback');
  try {
    return chooseLevel(loadAddon(), simd);
  } catch (cause) {
    const reason = `The addon did not load: ${messageOf(cause).replace(/\s+/g, ' ').trim()}`;
    if (name === 'native') throw new LatchworkError('ERR_NATIVE_REQUIRED', reason, { cause });
    return chooseFallback(reason);
  }
}

const choice = choose();

/** The backend, chosen once at load. `LATCHWORK_BACKEND` and `LATCHWORK_SIMD` override the choice. */
export const backend: Backend = Object.freeze(choice.backend);
export const kernels: Kernels = choice.kernels;
/** Absent on the fallback, and on platforms where the addon cannot sleep. */
export const nativeWaits: WaitKernels | undefined = choice.waits;
/** Absent on the fallback. */
export const system: SystemCalls | undefined = choice.system;
