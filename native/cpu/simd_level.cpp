#include "cpu/simd_level.h"

#include "cpu/target.h"
#include "cpu/x64_features.h"
#include "platform/os.h"

namespace latchwork {
namespace {

constexpr SimdLevel kScalar{
    .name = "scalar",
    .fnv1a32 = scalar::fnv1a32,
    .fnv1a64 = scalar::fnv1a64,
    .fnv1a32Keys = scalar::fnv1a32Keys,
    .fnv1a32Batch = scalar::fnv1a32Batch,
    .fnv1a64Batch = scalar::fnv1a64Batch,
    .adler32 = scalar::adler32,
    .crc32c = scalar::crc32c,
    .countLeb128 = scalar::countLeb128,
    .decodeLeb128x32 = scalar::decodeLeb128x32,
    .decodeLeb128x64 = scalar::decodeLeb128x64,
    .measureLeb128x32 = scalar::measureLeb128x32,
    .measureLeb128x64 = scalar::measureLeb128x64,
    .encodeLeb128x32 = scalar::encodeLeb128x32,
    .encodeLeb128x64 = scalar::encodeLeb128x64,
    .reverseEndianness = scalar::reverseEndianness,
    .copyBytes = scalar::copyBytes,
    .swapBytes = scalar::swapBytes,
};

#ifdef LATCHWORK_X64
constexpr SimdLevel kAvx2{
    .name = "avx2",
    .fnv1a32 = avx2::fnv1a32,
    .fnv1a64 = avx2::fnv1a64,
    .fnv1a32Keys = avx2::fnv1a32Keys,
    .fnv1a32Batch = avx2::fnv1a32Batch,
    .fnv1a64Batch = avx2::fnv1a64Batch,
    .adler32 = avx2::adler32,
    .crc32c = avx2::crc32c,
    .countLeb128 = avx2::countLeb128,
    .decodeLeb128x32 = avx2::decodeLeb128x32,
    .decodeLeb128x64 = avx2::decodeLeb128x64,
    .measureLeb128x32 = avx2::measureLeb128x32,
    .measureLeb128x64 = scalar::measureLeb128x64,
    .encodeLeb128x32 = avx2::encodeLeb128x32,
    .encodeLeb128x64 = avx2::encodeLeb128x64,
    .reverseEndianness = avx2::reverseEndianness,
    .copyBytes = avx2::copyBytes,
    .swapBytes = avx2::swapBytes,
};

constexpr SimdLevel kAvx512{
    .name = "avx512",
    .fnv1a32 = avx512::fnv1a32,
    .fnv1a64 = avx512::fnv1a64,
    .fnv1a32Keys = avx2::fnv1a32Keys,
    .fnv1a32Batch = avx512::fnv1a32Batch,
    .fnv1a64Batch = avx512::fnv1a64Batch,
    .adler32 = avx2::adler32,
    .crc32c = avx2::crc32c,
    .countLeb128 = avx512::countLeb128,
    .decodeLeb128x32 = avx512::decodeLeb128x32,
    .decodeLeb128x64 = avx512::decodeLeb128x64,
    .measureLeb128x32 = avx512::measureLeb128x32,
    .measureLeb128x64 = avx512::measureLeb128x64,
    .encodeLeb128x32 = avx512::encodeLeb128x32,
    .encodeLeb128x64 = avx512::encodeLeb128x64,
    .reverseEndianness = avx2::reverseEndianness,
    .copyBytes = avx2::copyBytes,
    .swapBytes = avx2::swapBytes,
};

constexpr SimdLevel withCrc32c(SimdLevel level, decltype(SimdLevel::crc32c) crc32c) {
  level.crc32c = crc32c;
  return level;
}

// VPCLMULQDQ has a CPUID bit of its own, and a CPU that lacks it keeps the rest of its level.
constexpr SimdLevel kAvx2Vpclmul = withCrc32c(kAvx2, avx2::crc32cByFolding);
constexpr SimdLevel kAvx512Vpclmul = withCrc32c(kAvx512, avx512::crc32cByFolding);
#endif

#ifdef LATCHWORK_ARM64
// Compilers use NEON for the scalar copy and swap by themselves.
constexpr SimdLevel kNeon{
    .name = "neon",
    .fnv1a32 = neon::fnv1a32,
    .fnv1a64 = neon::fnv1a64,
    .fnv1a32Keys = neon::fnv1a32Keys,
    .fnv1a32Batch = scalar::fnv1a32Batch,
    .fnv1a64Batch = scalar::fnv1a64Batch,
    .adler32 = neon::adler32,
    .crc32c = neon::crc32c,
    .countLeb128 = neon::countLeb128,
    .decodeLeb128x32 = neon::decodeLeb128x32,
    .decodeLeb128x64 = neon::decodeLeb128x64,
    .measureLeb128x32 = scalar::measureLeb128x32,
    .measureLeb128x64 = scalar::measureLeb128x64,
    .encodeLeb128x32 = neon::encodeLeb128x32,
    .encodeLeb128x64 = neon::encodeLeb128x64,
    .reverseEndianness = neon::reverseEndianness,
    .copyBytes = scalar::copyBytes,
    .swapBytes = scalar::swapBytes,
};
#endif

}  // namespace

std::vector<const SimdLevel*> supportedSimdLevels() {
  std::vector<const SimdLevel*> levels{&kScalar};
#ifdef LATCHWORK_X64
  if (hasAvx2()) levels.push_back(hasVpclmul() ? &kAvx2Vpclmul : &kAvx2);
  if (hasAvx512()) levels.push_back(hasVpclmul() ? &kAvx512Vpclmul : &kAvx512);
#endif
#ifdef LATCHWORK_ARM64
  if (os::hasArmCrc()) levels.push_back(&kNeon);
#endif
  return levels;
}

}  // namespace latchwork
