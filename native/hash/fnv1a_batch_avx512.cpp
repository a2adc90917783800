#include <algorithm>

#include "cpu/target.h"
#include "hash/fnv1a.h"

#ifdef LATCHWORK_X64
LATCHWORK_BEGIN_AVX512
#include "hash/fnv1a_batch.h"

namespace latchwork::avx512 {
namespace {

// NOLINTBEGIN(modernize-avoid-c-arrays)
struct Isa {
  using Vector = __m512i;

  static Vector load(const void* at) { return _mm512_loadu_si512(at); }
  static Vector splat(uint32_t word) { return _mm512_set1_epi32(static_cast<int32_t>(word)); }
  static Vector splat(uint64_t word) { return _mm512_set1_epi64(static_cast<int64_t>(word)); }

  static Vector loadPieces(const uint8_t* bytes, const uint32_t* offsets, size_t stride) {
    const auto* first = reinterpret_cast<const __m128i*>(bytes + offsets[0]);
    Vector pieces = _mm512_broadcast_i32x4(_mm_loadu_si128(first));
#pragma GCC unroll 3
    for (size_t lane = 1; lane < 4; ++lane) {
      const auto* piece = reinterpret_cast<const __m128i*>(bytes + offsets[lane * stride]);
      pieces = _mm512_mask_broadcast_i32x4(pieces, static_cast<__mmask16>(0xf << (4 * lane)),
                                           _mm_loadu_si128(piece));
    }
    return pieces;
  }

  static void transpose(const Vector (&pieces)[2], Vector (&words)[2]) {
    words[0] = _mm512_unpacklo_epi64(pieces[0], pieces[1]);
    words[1] = _mm512_unpackhi_epi64(pieces[0], pieces[1]);
  }

  static void transpose(const Vector (&pieces)[4], Vector (&words)[4]) {
    const Vector low = _mm512_unpacklo_epi32(pieces[0], pieces[1]);
    const Vector high = _mm512_unpackhi_epi32(pieces[0], pieces[1]);
    const Vector nextLow = _mm512_unpacklo_epi32(pieces[2], pieces[3]);
    const Vector nextHigh = _mm512_unpackhi_epi32(pieces[2], pieces[3]);
    words[0] = _mm512_unpacklo_epi64(low, nextLow);
    words[1] = _mm512_unpackhi_epi64(low, nextLow);
    words[2] = _mm512_unpacklo_epi64(high, nextHigh);
    words[3] = _mm512_unpackhi_epi64(high, nextHigh);
  }

  template <typename Hash>
  static Vector byteOfLanes(Vector lanes, size_t byte) {
    return lanes >> (8 * byte) & splat(Hash{0xff});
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
      return _mm512_mask_mullo_epi32(states, _mm512_cmplt_epi32_mask(position, sizes), mixed,
                                     prime);
    } else {
      // The prime is 2^40 + 0x1b3, and each half of a lane is multiplied by itself.
      const Vector ofLow = _mm512_mul_epu32(mixed, splat(uint64_t{0x1b3}));
      const Vector ofHigh = _mm512_mullo_epi32(mixed, opaque(splat(uint64_t{0x1b3} << 32)));
      const Vector partial = _mm512_add_epi64(ofLow, _mm512_slli_epi64(mixed, 40));
      return _mm512_mask_add_epi64(states, _mm512_cmplt_epi64_mask(position, sizes), partial,
                                   ofHigh);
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

}  // namespace latchwork::avx512
LATCHWORK_END_TARGET
#endif
