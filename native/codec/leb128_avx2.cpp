#include <algorithm>
#include <array>

#include "codec/leb128.h"
#include "cpu/target.h"

#ifdef LATCHWORK_X64
LATCHWORK_BEGIN_AVX2
#include "codec/leb128_words.h"

namespace latchwork::avx2 {
namespace {

__m256i load(const void* at) { return _mm256_loadu_si256(static_cast<const __m256i*>(at)); }
__m256i splat32(int32_t value) { return _mm256_set1_epi32(value); }

struct Isa {
  static uint64_t terminators(const uint8_t* at) {
    const uint64_t low = static_cast<uint32_t>(_mm256_movemask_epi8(load(at)));
    const uint64_t high = static_cast<uint32_t>(_mm256_movemask_epi8(load(at + 32)));
    return ~(low | high << 32);
  }
};

// Decodes eight values, given the eight bytes at the start of each. False if one is bad.
template <bool Signed>
bool foldEight(const uint64_t* starts, uint32_t* values) {
  const __m256 first = _mm256_castsi256_ps(load(starts));
  const __m256 second = _mm256_castsi256_ps(load(starts + 4));
  const __m256i head = _mm256_castps_si256(_mm256_shuffle_ps(first, second, 0x88));
  const __m256i tail = _mm256_castps_si256(_mm256_shuffle_ps(first, second, 0xdd));

  const __m256i ends = _mm256_andnot_si256(head, _mm256_set1_epi8(-128));
  const __m256i inValue = ends ^ _mm256_sub_epi32(ends, splat32(1));
  const __m256i hasFifth = _mm256_cmpeq_epi32(ends, __m256i{});
  __m256i fifth = tail & hasFifth & splat32(0xff);
  __m256i groups = head & inValue;
  __m256i excess = fifth;
  if constexpr (Signed) {
    excess = _mm256_min_epu32(fifth, fifth ^ splat32(0x7f));
    const __m256i sign = head & _mm256_srli_epi32(ends & inValue, 1);
    const __m256i negative = _mm256_cmpgt_epi32(sign, __m256i{});
    groups |= _mm256_andnot_si256(inValue, negative);
    fifth |= negative;
  }
  if (_mm256_testz_si256(excess, splat32(Signed ? ~0x07 : ~0x0f)) == 0) return false;

  const __m256i pairs = _mm256_maddubs_epi16(_mm256_set1_epi16(static_cast<int16_t>(0x8001)),
                                             groups & _mm256_set1_epi8(0x7f));
  const __m256i folded =
      _mm256_madd_epi16(pairs, splat32(0x40000001)) | _mm256_slli_epi32(fifth, 28);
  // The two shuffles above left the pairs of values in the order 0, 2, 1, 3.
  _mm256_storeu_si256(reinterpret_cast<__m256i*>(values), _mm256_permute4x64_epi64(folded, 0xd8));
  return true;
}

// Two passes over a batch: note the bytes at each value's start, then fold them eight at a time.
// Stops before a batch that holds a bad value.
template <bool Signed>
Leb128Progress decodeBatches(Bytes bytes, std::span<uint32_t> values) {
  constexpr size_t kBatchValues = 256;
  // A window notes up to 64 values, and reads 8 bytes from as far as just past its end.
  constexpr size_t kWindowValues = 64;
  constexpr size_t kWindowReach = 64 + 1 + 8;
  std::array<uint64_t, kBatchValues + kWindowValues + 8> starts;

  Leb128Progress done;
  while (true) {
    const size_t room = values.size() - done.values;
    size_t at = done.bytes;
    size_t count = 0;
    while (count < kBatchValues && count + kWindowValues + 8 <= room &&
           at + kWindowReach <= bytes.size()) {
      const uint8_t* window = &bytes[at];
      const uint64_t ends = Isa::terminators(window);
      if (ends == 0) return done;
      const auto found = static_cast<size_t>(std::popcount(ends));
      uint64_t begins = ends << 1 | 1;
      for (size_t group = 0; group < found; group += 8) {
#pragma GCC unroll 8
        for (size_t index = 0; index < 8; ++index) {
          starts[count + group + index] = loadUnaligned<uint64_t>(window + _tzcnt_u64(begins));
          begins = _blsr_u64(begins);
        }
      }
      count += found;
      at += static_cast<size_t>(std::bit_width(ends));
    }
    if (count == 0) return done;
    std::memset(&starts[count], 0, 8 * sizeof starts[0]);
    for (size_t index = 0; index < count; index += 8) {
      if (!foldEight<Signed>(&starts[index], &values[done.values + index])) return done;
    }
    done = {.values = done.values + count, .bytes = at};
  }
}

// For each of eight values, minus the number of its bytes that have a continuation bit.
__m256i negatedContinuations(__m256i values, bool isSigned) {
  if (isSigned) values ^= _mm256_slli_epi32(values, 1);
  // Halved, because the comparison is signed.
  const __m256i half = _mm256_srli_epi32(values, 1);
  __m256i count = _mm256_cmpgt_epi32(half, splat32((1 << 6) - 1));
  count = _mm256_add_epi32(count, _mm256_cmpgt_epi32(half, splat32((1 << 13) - 1)));
  count = _mm256_add_epi32(count, _mm256_cmpgt_epi32(half, splat32((1 << 20) - 1)));
  return _mm256_add_epi32(count, _mm256_cmpgt_epi32(half, splat32((1 << 27) - 1)));
}

// Writes eight values with overlapping 8-byte stores, touching at most 43 bytes.
template <bool Signed>
size_t encodeEight(const uint32_t* from, uint8_t* to) {
  const __m256i values = _mm256_permute4x64_epi64(load(from), 0xd8);
  const __m256i more = _mm256_sub_epi32(__m256i{}, negatedContinuations(values, Signed));
  const __m256i halves =
      (values & splat32(0x3fff)) | (_mm256_slli_epi32(values, 2) & splat32(0x3fff0000));
  const __m256i groups = _mm256_add_epi32(halves, halves & splat32(0x3f803f80));
  const __m256i beyond = _mm256_sllv_epi32(splat32(-1), _mm256_slli_epi32(more, 3));
  const __m256i head = groups | _mm256_andnot_si256(beyond, _mm256_set1_epi8(-128));
  const __m256i fifth =
      Signed ? _mm256_srai_epi32(values, 28) & splat32(0x7f) : _mm256_srli_epi32(values, 28);

  std::array<uint64_t, 8> words;
  std::array<uint32_t, 8> lengths;
  auto* wordVectors = reinterpret_cast<__m256i*>(words.data());
  _mm256_storeu_si256(wordVectors, _mm256_unpacklo_epi32(head, fifth));
  _mm256_storeu_si256(wordVectors + 1, _mm256_unpackhi_epi32(head, fifth));
  _mm256_storeu_si256(reinterpret_cast<__m256i*>(lengths.data()),
                      _mm256_permute4x64_epi64(_mm256_add_epi32(more, splat32(1)), 0xd8));
  // Reading them back from memory is cheaper than the lane extractions the compiler would use.
  asm("" : "+m"(words), "+m"(lengths));
  size_t size = 0;
#pragma GCC unroll 8
  for (size_t index = 0; index < 8; ++index) {
    storeUnaligned(to + size, words[index]);
    size += lengths[index];
  }
  return size;
}

}  // namespace

size_t countLeb128(Bytes bytes) { return countTerminators<Isa>(bytes); }

Leb128Progress decodeLeb128x32(Bytes bytes, std::span<uint32_t> values, bool isSigned) {
  const Leb128Progress done =
      isSigned ? decodeBatches<true>(bytes, values) : decodeBatches<false>(bytes, values);
  return finishDecoding(done, bytes, values, isSigned);
}

Leb128Progress decodeLeb128x64(Bytes bytes, std::span<uint64_t> values, bool isSigned) {
  const Leb128Progress done = isSigned ? Leb128Words<Isa, uint64_t, true>::decode(bytes, values)
                                       : Leb128Words<Isa, uint64_t, false>::decode(bytes, values);
  return finishDecoding(done, bytes, values, isSigned);
}

size_t measureLeb128x32(std::span<const uint32_t> values, bool isSigned) {
  constexpr size_t kRunValues = size_t{1} << 20;  // keeps the 32-bit lanes from overflowing
  size_t total = 0;
  while (values.size() >= 8) {
    const size_t count = std::min(values.size() & ~size_t{7}, kRunValues);
    __m256i sums{};
    for (size_t at = 0; at < count; at += 8) {
      sums = _mm256_sub_epi32(sums, negatedContinuations(load(&values[at]), isSigned));
    }
    const auto pairs = static_cast<uint64_t>(sums[0] + sums[1] + sums[2] + sums[3]);
    total += count + (pairs >> 32) + (pairs & 0xffffffff);
    values = values.subspan(count);
  }
  return total + scalar::measureLeb128x32(values, isSigned);
}

Leb128Progress encodeLeb128x32(std::span<const uint32_t> values, MutableBytes bytes,
                               bool isSigned) {
  Leb128Progress done;
  for (; done.values + 8 <= values.size() && done.bytes + 43 <= bytes.size(); done.values += 8) {
    done.bytes += isSigned ? encodeEight<true>(&values[done.values], &bytes[done.bytes])
                           : encodeEight<false>(&values[done.values], &bytes[done.bytes]);
  }
  return finishEncoding(done, values, bytes, isSigned);
}

Leb128Progress encodeLeb128x64(std::span<const uint64_t> values, MutableBytes bytes,
                               bool isSigned) {
  const Leb128Progress done = isSigned ? Leb128Words<Isa, uint64_t, true>::encode(values, bytes)
                                       : Leb128Words<Isa, uint64_t, false>::encode(values, bytes);
  return finishEncoding(done, values, bytes, isSigned);
}

}  // namespace latchwork::avx2
LATCHWORK_END_TARGET
#endif
