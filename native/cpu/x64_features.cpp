#include "cpu/x64_features.h"

#include <cstdint>

#include "cpu/target.h"

#ifdef LATCHWORK_X64
#include <cpuid.h>
#ifdef __APPLE__
#include <sys/sysctl.h>
#endif

namespace latchwork {
namespace {

// The bits of XCR0 that say which registers the operating system saves.
constexpr uint32_t kYmmState = 0x06;
[[maybe_unused]] constexpr uint32_t kZmmState = 0xe0;

struct CpuidLeaf {
  unsigned eax = 0;
  unsigned ebx = 0;
  unsigned ecx = 0;
  unsigned edx = 0;
};

// A leaf that the CPU lacks reads as zeros.
CpuidLeaf cpuid(unsigned number) {
  CpuidLeaf leaf;
  __get_cpuid_count(number, 0, &leaf.eax, &leaf.ebx, &leaf.ecx, &leaf.edx);
  return leaf;
}

bool hasAll(uint32_t bits, uint32_t wanted) { return (bits & wanted) == wanted; }

// XGETBV is an illegal instruction unless CPUID reports OSXSAVE.
uint32_t readXcr0() {
  uint32_t low = 0;
  __asm__ volatile("xgetbv" : "=a"(low) : "c"(0) : "edx");
  return low;
}

bool systemSavesZmm() {
#ifdef __APPLE__
  // macOS sets a thread's XCR0 bits only when the thread first uses AVX-512.
  int isEnabled = 0;
  size_t size = sizeof isEnabled;
  return sysctlbyname("hw.optional.avx512f", &isEnabled, &size, nullptr, 0) == 0 && isEnabled != 0;
#else
  return hasAll(readXcr0(), kZmmState);
#endif
}

}  // namespace

bool hasAvx2() {
  return hasAll(cpuid(1).ecx, bit_OSXSAVE | bit_AVX | bit_SSE4_2 | bit_POPCNT | bit_PCLMUL) &&
         hasAll(readXcr0(), kYmmState) && hasAll(cpuid(7).ebx, bit_AVX2 | bit_BMI | bit_BMI2);
}

bool hasAvx512() {
  const CpuidLeaf leaf = cpuid(7);
  return hasAvx2() && systemSavesZmm() &&
         hasAll(leaf.ebx, bit_AVX512F | bit_AVX512BW | bit_AVX512CD | bit_AVX512VL) &&
         hasAll(leaf.ecx, bit_AVX512VBMI | bit_AVX512VBMI2 | bit_AVX512VNNI | bit_GFNI);
}

bool hasVpclmul() { return hasAll(cpuid(7).ecx, bit_VPCLMULQDQ); }

}  // namespace latchwork
#endif
