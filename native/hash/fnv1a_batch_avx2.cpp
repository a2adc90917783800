#include <algorithm>

#include "cpu/target.h"
#include "hash/fnv1a.h"

#ifdef LATCHWORK_X64
LATCHWORK_BEGIN_AVX2
#include "hash/fnv1a_batch.h"

namespace latchwork::avx2 {
namespace {

// NOLINTBEGIN(modernize-avoid-c-arrays)
struct Isa {
  using Vector = __m256i;

  static Vector load(const void* at) { return _mm256_loadu_si256(static_cast<const Vector*>(at)); }
  static Vector splat(uint32_t word) { return _mm256_set1_epi32(static_cast<int32_t>(word)); }
  static Vector splat(uint64_t word) { return _mm256_set1_epi64x(static_cast<int64_t>(word)); }

  static Vector loadPieces(const uint8_t* bytes, const uint32_t* offsets, size_t stride) {
    return _mm256_loadu2_m128i(reinterpret_cast<const __m128i*>(bytes + offsets[stride]),
                               reinterpret_cast<const __m128i*>(bytes + offsets[0]));
  }

  static void transpose(const Vector (&pieces)[2], Vector (&words)[2]) {
    words[0] = _mm256_unpacklo_epi64(pieces[0], pieces[1]);
    words[1] = _mm256_unpackhi_epi64(pieces[0], pieces[1]);
  }

  static void transpose(const Vector (&pieces)[4], Vector (&words)[4]) {
    const Vector low = _mm256_unpacklo_epi32(pieces[0], pieces[1]);
    const Vector high = _mm256_unpackhi_epi32(pieces[0], pieces[1]);
    const Vector nextLow = _mm256_unpacklo_epi32(pieces[2], pieces[3]);
    const Vector nextHigh = _mm256_unpackhi_epi32(pieces[2], pieces[3]);
    words[0] = _mm256_unpacklo_epi64(low, nextLow);
    words[1] = _mm256_unpackhi_epi64(low, nextLow);
    words[2] = _mm256_unpacklo_epi64(high, nextHigh);
    words[3] = _mm256_unpackhi_epi64(high, nextHigh);
  }

  // A shuffle gives zero where an index has its top bit set.
  template <typename Hash>
  static Vector byteOfLanes(Vector lanes, size_t byte) {
    const Vector firstBytes = sizeof(Hash) == 4 ? _mm256_setr_epi32(0, 4, 8, 12, 0, 4, 8, 12)
                                                : _mm256_setr_epi64x(0, 8, 0, 8);
    return _mm256_shuffle_epi8(lanes, firstBytes | splat(static_cast<Hash>(~Hash{0xff} | byte)));
  }

  // GCC would turn a multiplication by a constant into shifts and additions, which are slower.
  static Vector opaque(Vector factors) {
    asm("" : "+v"(factors));
    return factors;
  }

  // Gives `mixed` times the prime in the lanes where `position` is below `sizes`, and `states` in
  // the other lanes.
  template <typename Hash>
  static Vector multiplyIfBelow(Vector states, Vector mixed, Vector position, Vector sizes) {
    if constexpr (sizeof(Hash) == 4) {
      const Vector prime = opaque(splat(kFnvPrime<Hash>));
      return _mm256_blendv_epi8(states, _mm256_mullo_epi32(mixed, prime),
                                _mm256_cmpgt_epi32(sizes, position));
    } else {
      // The prime is 2^40 + 0x1b3, and each half of a lane is multiplied by itself.
      const Vector ofLow = _mm256_mul_epu32(mixed, splat(uint64_t{0x1b3}));
      const Vector ofHigh = _mm256_mullo_epi32(mixed, opaque(splat(uint64_t{0x1b3} << 32)));
      const Vector partial = _mm256_add_epi64(ofLow, _mm256_slli_epi64(mixed, 40));
      return _mm256_blendv_epi8(states, _mm256_add_epi64(partial, ofHigh),
                                _mm256_cmpgt_epi64(sizes, position));
    }
  }
};
// NOLINTEND(modernize-avoid-c-arrays)

}  // namespace

bool fnv1a32Batch(Bytes bytes, KeyEnds ends, uint32_t start, std::span<uint32_t> hashes) {
  return FnvBatch<Isa, uint32_t, fnv1a32>::hash(bytes, ends, start, hashes);
}

bool fnv1a64Batch(Bytes bytes, KeyEnds ends, uint64_t start, std::span<uint64_t> hashes) {
  return FnvBatch<Isa, uint64_t, fnv1a64>::hash(bytes, ends, start, hashes);
}

}  // namespace latchwork::avx2
LATCHWORK_END_TARGET
#endif
