#include <algorithm>

#include "cpu/target.h"
#include "hash/fnv1a_powers.h"

#ifdef LATCHWORK_ARM64
#include "hash/fnv1a_keys.h"
#include "hash/fnv1a_planes.h"
#include "hash/fnv1a_rows.h"

namespace latchwork::neon {
namespace {

struct Ops {
  using Vector = uint8x16_t;
  using Words = uint32x4_t;

  static Vector load(const void* at) { return vld1q_u8(static_cast<const uint8_t*>(at)); }
  static Vector splat(uint8_t byte) { return vdupq_n_u8(byte); }
  static Vector splatTopBit(Vector bytes) { return vtstq_u8(bytes, splat(0x80)); }
  static Vector splatLastByte(Vector bytes) { return vdupq_laneq_u8(bytes, 15); }
  static Vector majority(Vector a, Vector b, Vector c) { return vbslq_u8(a ^ b, c, a); }

  template <int Distance>
  static void exchangeBits(Vector& low, Vector& high, Vector mask) {
    const Vector lowered = vshrq_n_u8(low, Distance);
    low = vbslq_u8(mask, low, vshlq_n_u8(high, Distance));
    high = vbslq_u8(mask, lowered, high);
  }

  static Vector prefixXorOfBytes(Vector bytes) {
    bytes ^= vextq_u8(Vector{}, bytes, 15);
    bytes ^= vextq_u8(Vector{}, bytes, 14);
    bytes ^= vextq_u8(Vector{}, bytes, 12);
    return bytes ^ vextq_u8(Vector{}, bytes, 8);
  }

  static Vector prefixXorOfBits(Vector bytes) {
    return vreinterpretq_u8_p8(vmulq_p8(vreinterpretq_p8_u8(bytes), vdupq_n_p8(0xff)));
  }

  static Vector lowDifferences(Vector a, Vector b) {
    return vreinterpretq_u8_u16(vsubl_u8(vget_low_u8(a), vget_low_u8(b)));
  }
  static Vector highDifferences(Vector a, Vector b) {
    return vreinterpretq_u8_u16(vsubl_high_u8(a, b));
  }

  // A sum has two 64-bit lanes: four of 32 bits would overflow within a chunk.
  static Vector addProducts(Vector sum, Vector a, Vector b, Vector c, Vector d) {
    const auto add = [](int32x4_t total, Vector left, Vector right) {
      const int16x8_t first = vreinterpretq_s16_u8(left);
      const int16x8_t second = vreinterpretq_s16_u8(right);
      return vmlal_high_s16(vmlal_s16(total, vget_low_s16(first), vget_low_s16(second)), first,
                            second);
    };
    return vreinterpretq_u8_s64(
        vpadalq_s32(vreinterpretq_s64_u8(sum), add(add(int32x4_t{}, a, b), c, d)));
  }

  static int64_t sumLanes(Vector lanes) { return vaddvq_s64(vreinterpretq_s64_u8(lanes)); }

  static Words multiply(Words words, uint32_t factor) { return vmulq_n_u32(words, factor); }

  static void loadWords(const uint8_t* at, size_t keyBytes, Words* words) {
    const auto key = [&](size_t place) {
      return vreinterpretq_u32_u8(load(at + place * keyBytes));
    };
    const uint32x4x2_t even = vzipq_u32(key(0), key(2));
    const uint32x4x2_t odd = vzipq_u32(key(1), key(3));
    for (size_t half = 0; half < 2; ++half) {
      words[2 * half] = vzip1q_u32(even.val[half], odd.val[half]);
      words[2 * half + 1] = vzip2q_u32(even.val[half], odd.val[half]);
    }
  }
};

using Isa = WithInterleavedRows<Ops>;

}  // namespace

uint32_t fnv1a32(Bytes bytes, uint32_t hash) { return FnvPlanes<Isa, uint32_t>::hash(bytes, hash); }
uint64_t fnv1a64(Bytes bytes, uint64_t hash) { return FnvPlanes<Isa, uint64_t>::hash(bytes, hash); }

void fnv1a32Keys(Bytes bytes, size_t keyBytes, uint32_t start, std::span<uint32_t> hashes) {
  fnv1a32InLanes<Isa>(bytes, keyBytes, start, hashes);
}

}  // namespace latchwork::neon
#endif
