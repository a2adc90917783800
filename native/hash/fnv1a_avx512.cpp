#include "cpu/target.h"
#include "hash/fnv1a_powers.h"

#ifdef LATCHWORK_X64
namespace latchwork::avx512 {
namespace {

// Places in a pair of vectors: of their even or odd bytes, or of their low or high halves in turn.
consteval std::array<uint8_t, 64> picksOf(bool interleaves, size_t which) {
  std::array<uint8_t, 64> picks{};
  for (size_t at = 0; at < 64; ++at) {
    picks[at] =
        static_cast<uint8_t>(interleaves ? 64 * (at % 2) + at / 2 + 32 * which : 2 * at + which);
  }
  return picks;
}
constexpr std::array kDeinterleave{picksOf(false, 0), picksOf(false, 1)};
constexpr std::array kInterleave{picksOf(true, 0), picksOf(true, 1)};

// Word w is the bit matrix that fills a byte with the parity of its top w bits.
constexpr auto kEarlierWords = [] {
  std::array<uint8_t, 64> matrices{};
  for (size_t at = 0; at < 64; ++at) matrices[at] = static_cast<uint8_t>(0xff00 >> (at / 8));
  return matrices;
}();

}  // namespace
}  // namespace latchwork::avx512

LATCHWORK_BEGIN_AVX512
#include "hash/fnv1a_planes.h"

namespace latchwork::avx512 {
namespace {

// A plane has its block's bits in their own order, but from the top bit of each byte down.
// NOLINTBEGIN(modernize-avoid-c-arrays)
struct Isa {
  using Vector = __m512i;
  // Each byte has the carried bit as its parity.
  using Carry = Vector;
  // The shortest block has a latency that equals about this many bytes of the scalar loop.
  static constexpr size_t kMinPaddedBytes = 64;
  static constexpr bool kHasSelect = true;

  static Vector load(const void* at) { return _mm512_loadu_si512(at); }
  static Carry carryOf(bool bit) { return _mm512_set1_epi32(bit ? 0x01010101 : 0); }
  static Vector majority(Vector a, Vector b, Vector c) {
    return _mm512_ternarylogic_epi64(a, b, c, 0xe8);
  }
  static Vector select(Vector bits, Vector ifSet, Vector ifClear) {
    return _mm512_ternarylogic_epi64(bits, ifSet, ifClear, 0xca);
  }

  // Each eight bytes become a byte of each plane, from the highest down. It is its own inverse.
  static Vector transposeBits(Vector bytes) {
    return _mm512_gf2p8affine_epi64_epi8(_mm512_set1_epi64(0x0102040810204080), bytes, 0);
  }

  // Three rounds of parting even from odd bytes bring every eighth together.
  [[gnu::always_inline]] static void toPlanes(Vector (&rows)[8]) {
    Vector stages[4][8];
#pragma GCC unroll 8
    for (size_t row = 0; row < 8; ++row) stages[0][row] = transposeBits(rows[row]);
#pragma GCC unroll 24
    for (size_t step = 0; step < 24; ++step) {
      const Vector* pair = &stages[step / 8][step % 4 * 2];
      stages[step / 8 + 1][step % 8] =
          _mm512_permutex2var_epi8(pair[0], load(kDeinterleave[step / 4 % 2].data()), pair[1]);
    }
#pragma GCC unroll 8
    for (size_t plane = 0; plane < 8; ++plane) rows[plane] = stages[3][7 - plane];
  }

  [[gnu::always_inline]] static void toRows(Vector (&planes)[8]) {
    Vector stages[4][8];
#pragma GCC unroll 8
    for (size_t plane = 0; plane < 8; ++plane) stages[0][7 - plane] = planes[plane];
#pragma GCC unroll 24
    for (size_t step = 0; step < 24; ++step) {
      const Vector* first = &stages[step / 8][step % 8 / 2];
      stages[step / 8 + 1][step % 8] =
          _mm512_permutex2var_epi8(first[0], load(kInterleave[step % 2].data()), first[4]);
    }
#pragma GCC unroll 8
    for (size_t row = 0; row < 8; ++row) planes[row] = transposeBits(stages[3][row]);
  }

  // A masked load does not touch the bytes that its mask leaves out.
  template <size_t Rows>
  [[gnu::always_inline]] static void pad(Bytes bytes, Vector (&rows)[Rows]) {
#pragma GCC unroll 8
    for (size_t row = 0; row < Rows; ++row) {
      const size_t at = 64 * row;
      if (at + 64 <= bytes.size()) {
        rows[row] = load(&bytes[at]);
      } else if (at < bytes.size()) {
        rows[row] = _mm512_maskz_loadu_epi8(_bzhi_u64(~uint64_t{0}, bytes.size() - at), &bytes[at]);
      } else {
        rows[row] = Vector{};
      }
    }
  }

  static Vector splatWord(uint64_t word) { return _mm512_set1_epi64(static_cast<int64_t>(word)); }
  static Vector transform(Vector bytes, Vector matrices) {
    return _mm512_gf2p8affine_epi64_epi8(bytes, matrices, 0);
  }

  static Vector fillWithParity(Vector bytes) { return transform(bytes, splatWord(~uint64_t{0})); }

  // Gives every byte of a 64-bit word the parities of the word's bytes, from the top bit down.
  static Vector paritiesOfBytes(Vector words) { return transform(splatWord(~uint64_t{0}), words); }

  // A bit's prefix has three parts: its own byte, the earlier bytes of its 64-bit word, and the
  // earlier words. All stay in the vector unit, because a block waits for eight prefixes in a row,
  // and a trip to the scalar unit is slow. A block of fewer than eight rows leaves no valid carry.
  template <size_t Rows>
  [[gnu::always_inline]] static Vector prefixXor(Vector plane, Carry& carry) {
    const Vector ofBytes = paritiesOfBytes(plane);
    const Vector withinByte = transform(plane, splatWord(0xfffefcf8f0e0c080));
    const Vector earlierBytes = (ofBytes & splatWord(0xfefcf8f0e0c08000)) ^ carry;
    if constexpr (Rows <= 2) {
      // A row has one word of the plane, so one shift brings the only earlier word.
      return withinByte ^ fillWithParity(earlierBytes ^ _mm512_bslli_epi128(ofBytes, 8));
    } else {
      const Vector ofWords =
          paritiesOfBytes(_mm512_permutexvar_epi8(splatWord(0x3830282018100800), ofBytes));
      carry ^= ofWords;
      return withinByte ^ fillWithParity(earlierBytes) ^
             transform(ofWords, load(kEarlierWords.data()));
    }
  }

  static Vector subtractPairs(Vector pairs) {
    return _mm512_maddubs_epi16(pairs, _mm512_set1_epi16(static_cast<int16_t>(0xff01)));
  }
  static Vector lowDifferences(Vector a, Vector b) {
    return subtractPairs(_mm512_unpacklo_epi8(a, b));
  }
  static Vector highDifferences(Vector a, Vector b) {
    return subtractPairs(_mm512_unpackhi_epi8(a, b));
  }

  static Vector addProducts(Vector sum, Vector a, Vector b, Vector c, Vector d) {
    // Only a plain addition waits for the sum so far, because VPDPWSSD has a long latency.
    sum = _mm512_add_epi32(sum, _mm512_dpwssd_epi32(_mm512_madd_epi16(a, b), c, d));
    // Stops the compiler from postponing all additions and spilling the products meanwhile.
    asm("" : "+v"(sum));
    return sum;
  }

  static int64_t sumLanes(Vector lanes) {
    const Vector odd = _mm512_srai_epi64(lanes, 32);
    const Vector even = _mm512_srai_epi64(_mm512_slli_epi64(lanes, 32), 32);
    return _mm512_reduce_add_epi64(_mm512_add_epi64(odd, even));
  }
};
// NOLINTEND(modernize-avoid-c-arrays)

}  // namespace

uint32_t fnv1a32(Bytes bytes, uint32_t hash) { return FnvPlanes<Isa, uint32_t>::hash(bytes, hash); }
uint64_t fnv1a64(Bytes bytes, uint64_t hash) { return FnvPlanes<Isa, uint64_t>::hash(bytes, hash); }

}  // namespace latchwork::avx512
LATCHWORK_END_TARGET
#endif
