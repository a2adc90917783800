#include <algorithm>

#include "cpu/target.h"
#include "hash/fnv1a_powers.h"

#ifdef LATCHWORK_X64
LATCHWORK_BEGIN_AVX2
#include "hash/fnv1a_keys.h"
#include "hash/fnv1a_planes.h"
#include "hash/fnv1a_rows.h"

namespace latchwork::avx2 {
namespace {

struct Ops {
  using Vector = __m256i;
  using Words [[gnu::vector_size(32)]] = uint32_t;

  static Vector load(const void* at) { return _mm256_loadu_si256(static_cast<const Vector*>(at)); }
  static Vector splat(uint8_t byte) { return _mm256_set1_epi8(static_cast<char>(byte)); }
  static Vector splatTopBit(Vector bytes) { return _mm256_cmpgt_epi8(Vector{}, bytes); }
  static Vector majority(Vector a, Vector b, Vector c) { return (a & b) | (c & (a ^ b)); }

  static Vector splatLastByte(Vector bytes) {
    return _mm256_permute4x64_epi64(_mm256_shuffle_epi8(bytes, splat(15)), 0xff);
  }

  template <int Distance>
  static void exchangeBits(Vector& low, Vector& high, Vector mask) {
    const Vector difference = (_mm256_srli_epi64(low, Distance) ^ high) & mask;
    high ^= difference;
    low ^= _mm256_slli_epi64(difference, Distance);
  }

  static Vector prefixXorOfBytes(Vector bytes) {
    bytes ^= _mm256_slli_si256(bytes, 1);
    bytes ^= _mm256_slli_si256(bytes, 2);
    bytes ^= _mm256_slli_si256(bytes, 4);
    bytes ^= _mm256_slli_si256(bytes, 8);
    const Vector laneTotals = _mm256_shuffle_epi8(bytes, splat(15));
    return bytes ^ _mm256_permute2x128_si256(laneTotals, laneTotals, 0x08);
  }

  // Within each byte, by a table for each nibble.
  static Vector prefixXorOfBits(Vector bytes) {
    const Vector ofLow = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(0, -1, -2, 1, -4, 3, 2, -3, -8, 7, 6, -7, 4, -5, -6, 5));
    const Vector ofHigh = _mm256_slli_epi16(ofLow & splat(15), 4);
    return _mm256_shuffle_epi8(ofLow, bytes & splat(15)) ^
           _mm256_shuffle_epi8(ofHigh, _mm256_srli_epi16(bytes, 4) & splat(15));
  }

  static Vector subtractPairs(Vector pairs) {
    return _mm256_maddubs_epi16(pairs, _mm256_set1_epi16(static_cast<int16_t>(0xff01)));
  }
  static Vector lowDifferences(Vector a, Vector b) {
    return subtractPairs(_mm256_unpacklo_epi8(a, b));
  }
  static Vector highDifferences(Vector a, Vector b) {
    return subtractPairs(_mm256_unpackhi_epi8(a, b));
  }

  static Vector addProducts(Vector sum, Vector a, Vector b, Vector c, Vector d) {
    sum = _mm256_add_epi32(sum, _mm256_add_epi32(_mm256_madd_epi16(a, b), _mm256_madd_epi16(c, d)));
    // Stops the compiler from postponing all additions and spilling the products meanwhile.
    asm("" : "+x"(sum));
    return sum;
  }

  static int64_t sumLanes(Vector lanes) {
    const Vector wide = _mm256_add_epi64(_mm256_cvtepi32_epi64(_mm256_castsi256_si128(lanes)),
                                         _mm256_cvtepi32_epi64(_mm256_extracti128_si256(lanes, 1)));
    return wide[0] + wide[1] + wide[2] + wide[3];
  }

  // GCC would turn a multiplication by this constant into shifts and additions, which are slower.
  static Words multiply(Words words, uint32_t factor) {
    Words factors = Words{} + factor;
    asm("" : "+x"(factors));
    return words * factors;
  }

  static void loadWords(const uint8_t* at, size_t keyBytes, Words* words) {
    const auto keys = [&](size_t place) {
      return _mm256_loadu2_m128i(reinterpret_cast<const __m128i*>(at + (place + 4) * keyBytes),
                                 reinterpret_cast<const __m128i*>(at + place * keyBytes));
    };
    const Vector low = _mm256_unpacklo_epi32(keys(0), keys(1));
    const Vector high = _mm256_unpackhi_epi32(keys(0), keys(1));
    const Vector nextLow = _mm256_unpacklo_epi32(keys(2), keys(3));
    const Vector nextHigh = _mm256_unpackhi_epi32(keys(2), keys(3));
    words[0] = reinterpret_cast<Words>(_mm256_unpacklo_epi64(low, nextLow));
    words[1] = reinterpret_cast<Words>(_mm256_unpackhi_epi64(low, nextLow));
    words[2] = reinterpret_cast<Words>(_mm256_unpacklo_epi64(high, nextHigh));
    words[3] = reinterpret_cast<Words>(_mm256_unpackhi_epi64(high, nextHigh));
  }
};

using Isa = WithInterleavedRows<Ops>;

}  // namespace

uint32_t fnv1a32(Bytes bytes, uint32_t hash) { return FnvPlanes<Isa, uint32_t>::hash(bytes, hash); }
uint64_t fnv1a64(Bytes bytes, uint64_t hash) { return FnvPlanes<Isa, uint64_t>::hash(bytes, hash); }

void fnv1a32Keys(Bytes bytes, size_t keyBytes, uint32_t start, std::span<uint32_t> hashes) {
  fnv1a32InLanes<Isa>(bytes, keyBytes, start, hashes);
}

}  // namespace latchwork::avx2
LATCHWORK_END_TARGET
#endif
