// Finds what would stop a prebuild from loading, or slow it down, on a system that cannot be run
// here. Each check returns its problems as sentences without a subject.

import { binutils, readElfImports, readMachOImports, readPeImports } from './imports.js';
import { NODE_API } from './node-api.js';

/** The libraries that each system has wherever Node runs. */
const SYSTEMS = {
  glibc: {
    read: readElfImports,
    libraries: /^(lib(c|m)\.so\.6|libstdc\+\+\.so\.6|libgcc_s\.so\.1|ld-linux-[\w-]+\.so\.\d)$/,
  },
  musl: { read: readElfImports, libraries: /^libc\.so$/ },
  darwin: { read: readMachOImports, libraries: /^\/usr\/lib\/libSystem\.B\.dylib$/ },
  win32: {
    read: readPeImports,
    libraries: /^(kernel32|msvcrt|ntdll|advapi32|shell32|ole32|userenv|api-ms-win-core-.+)\.dll$/,
  },
};

/** GCC's start-up code refers to these weakly, and calls them only if they exist. */
const OPTIONAL_HOOKS = /^(__gmon_start__|_ITM_(de)?registerTMCloneTable)$/;

/**
 * Checks that Node or the system supplies everything that `file` imports. Symbols on musl do not
 * name their library, so `libcExports` lists what its C library has.
 */
export function checkImports(file, system, libcExports = []) {
  const { libraries, symbols } = SYSTEMS[system].read(file);
  const supplied = new Set([...NODE_API, ...libcExports]);
  const isSupplied = ({ name, library, isWeak }) =>
    library !== undefined || supplied.has(name) || (isWeak && OPTIONAL_HOOKS.test(name));
  return [
    ...(symbols.length === 0 ? ['has no imports that can be read'] : []),
    ...libraries
      .filter((library) => !SYSTEMS[system].libraries.test(library))
      .map((library) => `needs ${library}, which is not a library of the system`),
    ...symbols
      .filter((symbol) => !isSupplied(symbol))
      .map(({ name }) => `needs ${name}, which neither Node nor the system supplies`),
  ];
}

/** Instructions that the kernels ask for by name, and that no other code can contain. */
const KERNEL_INSTRUCTIONS = {
  'AVX2 hash': /\bvpmaddubsw .*%ymm/,
  'AVX2 LEB128': /\bvpmovmskb .*%ymm/,
  'AVX-512 hash': /\bvgf2p8affineqb .*%zmm/,
  'AVX-512 CRC-32C': /\bvpclmul\w+ .*%zmm/,
  'AVX-512 LEB128': /\bvpcompressb .*%zmm/,
};

/** Checks that an x64 binary has the vector kernels. Raw disassembly suits every file format. */
export function checkKernels(file) {
  const raw = ['--target=binary', '--architecture=i386:x86-64', '--no-show-raw-insn'];
  const code = binutils('objdump', '--disassemble-all', ...raw, file);
  return Object.entries(KERNEL_INSTRUCTIONS)
    .filter(([, instruction]) => !instruction.test(code))
    .map(([kernels]) => `lacks the ${kernels} kernels`);
}
