import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { root, temporaryFolder } from '../support/folders.js';

const CHECKS = join(root, 'scripts/release/checks.js');
const LIBSYSTEM = '/usr/lib/libSystem.B.dylib';
const DYNAMIC_LOOKUP = 254;

/** Links a shared object that calls each of `names`. */
function elf(names: string[], ...flags: string[]): string {
  const file = join(temporaryFolder(), 'addon.node');
  const input = names.map((name, at) => `void ${name}(); void use${at}() { ${name}(); }`).join('');
  const args = ['-shared', '-fPIC', '-fno-builtin', '-xc', '-', '-xnone', '-o', file, ...flags];
  execFileSync('gcc', args, { input });
  return file;
}

/** Links a DLL that imports `name` from `library`. Linux's own binutils can write PE files. */
function pe(library: string, name: string): string {
  const cwd = temporaryFolder();
  const link = (output: string, source: string, ...inputs: string[]): void => {
    execFileSync('as', ['-o', 'elf.o'], { cwd, input: `${source}\n` });
    execFileSync('objcopy', ['-O', 'pe-x86-64', 'elf.o', 'coff.o'], { cwd });
    execFileSync('ld', ['-mi386pep', '--shared', '-e0', '-o', output, 'coff.o', ...inputs], {
      cwd,
    });
  };
  link(library, `.globl ${name}; ${name}: ret`);
  link('addon.node', `.data; .quad ${name}`, library);
  return join(cwd, 'addon.node');
}

/** Writes a Mach-O file with one library and one undefined symbol. */
function machO(library: string, name: string, ordinal: number): string {
  const words = (...values: number[]): Buffer => Buffer.from(Uint32Array.from(values).buffer);
  const file = join(temporaryFolder(), 'addon.node');
  const parts = [
    words(0xfeedfacf, 0x01000007, 3, 6, 2, 112, 0, 0), // The header.
    words(0xc, 88, 24, 0, 0, 0), // LC_LOAD_DYLIB.
    Buffer.from(library.padEnd(64, '\0')),
    words(0x2, 24, 144, 1, 160, name.length + 2), // LC_SYMTAB.
    words(0, (ordinal << 24) | 1, 0, 0), // The symbol.
    Buffer.from(`_${name}\0`),
  ];
  writeFileSync(file, Buffer.concat(parts));
  return file;
}

const unsupplied = (name: string): string =>
  `needs ${name}, which neither Node nor the system supplies`;
const foreign = (library: string): string =>
  `needs ${library}, which is not a library of the system`;

describe('the checks of release:pack', { tags: ['release-scripts', 'linux-x64', 'gcc'] }, () => {
  let checks: typeof import('../../scripts/release/checks.js');
  beforeAll(async () => {
    checks = await import(CHECKS);
  });

  test('a glibc prebuild may import only from Node-API 8 and the system', () => {
    const names = ['napi_create_object', 'getpid', 'uv_run', 'node_api_symbol_for'];
    expect(checks.checkImports(elf(names), 'glibc').sort()).toEqual([
      unsupplied('node_api_symbol_for'),
      unsupplied('uv_run'),
    ]);
    const needy = elf(['getpid'], '-Wl,--no-as-needed', '-lresolv');
    expect(checks.checkImports(needy, 'glibc')).toEqual([foreign('libresolv.so.2')]);
  });

  test("a musl prebuild may import only from Node-API and musl's exports", () => {
    const file = elf(['napi_create_object', 'getpid', 'gnu_get_libc_version'], '-nostdlib');
    expect(checks.checkImports(file, 'musl', ['getpid'])).toEqual([
      unsupplied('gnu_get_libc_version'),
    ]);
  });

  test('a macOS prebuild may leave only Node-API to be looked up in the process', () => {
    const check = (...args: Parameters<typeof machO>): string[] =>
      checks.checkImports(machO(...args), 'darwin');
    expect(check(LIBSYSTEM, 'getpid', 1)).toEqual([]);
    expect(check(LIBSYSTEM, 'napi_create_object', DYNAMIC_LOOKUP)).toEqual([]);
    expect(check(LIBSYSTEM, '__cpu_model', DYNAMIC_LOOKUP)).toEqual([unsupplied('__cpu_model')]);
    expect(check('/opt/libz.dylib', 'inflate', 1)).toEqual([foreign('/opt/libz.dylib')]);
  });

  test("a Windows prebuild may need none of MinGW's DLLs", () => {
    expect(checks.checkImports(pe('KERNEL32.dll', 'Sleep'), 'win32')).toEqual([]);
    expect(checks.checkImports(pe('libwinpthread-1.dll', 'pthread_once'), 'win32')).toEqual([
      foreign('libwinpthread-1.dll'),
    ]);
  });

  test('a binary without readable imports does not pass', () => {
    expect(checks.checkImports(elf([], '-nostdlib'), 'glibc')).toEqual([
      'has no imports that can be read',
    ]);
  });

  test('an x64 prebuild must have the AVX-512 kernels as well as the AVX2 ones', () => {
    const file = join(temporaryFolder(), 'avx2.o');
    const input = 'vpmaddubsw %ymm0, %ymm1, %ymm2; vpmovmskb %ymm0, %eax\n';
    execFileSync('as', ['-o', file], { input });
    execFileSync('objcopy', ['-O', 'binary', '-j', '.text', file]);
    expect(checks.checkKernels(file)).toEqual([
      'lacks the AVX-512 hash kernels',
      'lacks the AVX-512 CRC-32C kernels',
      'lacks the AVX-512 LEB128 kernels',
    ]);
  });
});
