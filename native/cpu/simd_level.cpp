#include "cpu/simd_level.h"

#include "cpu/target.h"

namespace latchwork {
namespace {

constexpr SimdLevel kScalar{
    .name = "scalar",
    .fnv1a32 = scalar::fnv1a32,
    .fnv1a64 = scalar::fnv1a64,
    .adler32 = scalar::adler32,
    .crc32c = scalar::crc32c,
    .countLeb128 = scalar::countLeb128,
    .decodeLeb128x32 = scalar::decodeLeb128x32,
    .measureLeb128x32 = scalar::measureLeb128x32,
    .encodeLeb128x32 = scalar::encodeLeb128x32,
    .reverseEndianness = scalar::reverseEndianness,
    .copyBytes = scalar::copyBytes,
    .swapBytes = scalar::swapBytes,
};

#ifdef LATCHWORK_X64
constexpr SimdLevel kAvx2{
    .name = "avx2",
    .fnv1a32 = avx2::fnv1a32,
    .fnv1a64 = avx2::fnv1a64,
    .adler32 = avx2::adler32,
    .crc32c = avx2::crc32c,
    .countLeb128 = avx2::countLeb128,
    .decodeLeb128x32 = avx2::decodeLeb128x32,
    .measureLeb128x32 = avx2::measureLeb128x32,
    .encodeLeb128x32 = avx2::encodeLeb128x32,
    .reverseEndianness = avx2::reverseEndianness,
    .copyBytes = avx2::copyBytes,
    .swapBytes = avx2::swapBytes,
};

constexpr SimdLevel kAvx512{
    .name = "avx512",
    .fnv1a32 = avx512::fnv1a32,
    .fnv1a64 = avx512::fnv1a64,
    .adler32 = avx2::adler32,
    .crc32c = avx2::crc32c,
    .countLeb128 = avx2::countLeb128,
    .decodeLeb128x32 = avx512::decodeLeb128x32,
    .measureLeb128x32 = avx2::measureLeb128x32,
    .encodeLeb128x32 = avx512::encodeLeb128x32,
    .reverseEndianness = avx2::reverseEndianness,
    .copyBytes = avx2::copyBytes,
    .swapBytes = avx2::swapBytes,
};

// The builtin also checks that the operating system saves the wide registers.
bool hasAvx2() {
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi") &&
         __builtin_cpu_supports("bmi2") && __builtin_cpu_supports("popcnt") &&
         __builtin_cpu_supports("pclmul");
}

bool hasAvx512() {
  return hasAvx2() && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
         __builtin_cpu_supports("avx512cd") && __builtin_cpu_supports("avx512vl") &&
         __builtin_cpu_supports("avx512vbmi") && __builtin_cpu_supports("avx512vbmi2") &&
         __builtin_cpu_supports("avx512vnni") && __builtin_cpu_supports("gfni");
}
#endif

}  // namespace

std::vector<const SimdLevel*> supportedSimdLevels() {
  std::vector<const SimdLevel*> levels{&kScalar};
#ifdef LATCHWORK_X64
  if (hasAvx2()) levels.push_back(&kAvx2);
  if (hasAvx512()) levels.push_back(&kAvx512);
#endif
  return levels;
}

}  // namespace latchwork
