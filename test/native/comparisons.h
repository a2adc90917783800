#pragma once

// A level's LEB128 and batches against the scalar level's, for the tests and the fuzzers.

#include <algorithm>
#include <vector>

#include "cpu/simd_level.h"

namespace latchwork {

template <typename Word>
struct Leb128Of;

template <>
struct Leb128Of<uint32_t> {
  const SimdLevel& level;
  decltype(level.decodeLeb128x32) decode = level.decodeLeb128x32;
  decltype(level.measureLeb128x32) measure = level.measureLeb128x32;
  decltype(level.encodeLeb128x32) encode = level.encodeLeb128x32;
};

template <>
struct Leb128Of<uint64_t> {
  const SimdLevel& level;
  decltype(level.decodeLeb128x64) decode = level.decodeLeb128x64;
  decltype(level.measureLeb128x64) measure = level.measureLeb128x64;
  decltype(level.encodeLeb128x64) encode = level.encodeLeb128x64;
};

inline const SimdLevel& scalarLevel() { return *supportedSimdLevels().front(); }

// Compares the batches of both widths. They must also agree on whether `ends` is valid.
inline bool hashesBatchLikeScalar(const SimdLevel& level, Bytes bytes, KeyEnds ends,
                                  uint64_t start) {
  const auto agrees = [&]<typename Hash>(auto kernel, Hash from) {
    std::vector<Hash> actual(ends.size());
    std::vector<Hash> expected(ends.size());
    const bool isValid = (scalarLevel().*kernel)(bytes, ends, from, expected);
    return (level.*kernel)(bytes, ends, from, actual) == isValid &&
           (!isValid || actual == expected);
  };
  return agrees(&SimdLevel::fnv1a32Batch, static_cast<uint32_t>(start)) &&
         agrees(&SimdLevel::fnv1a64Batch, start);
}

template <typename Word>
bool decodesLikeScalar(const SimdLevel& level, Bytes bytes, size_t room, bool isSigned) {
  std::vector<Word> actual(room);
  std::vector<Word> expected(room);
  const Leb128Progress read = Leb128Of<Word>{level}.decode(bytes, actual, isSigned);
  return read == Leb128Of<Word>{scalarLevel()}.decode(bytes, expected, isSigned) &&
         std::ranges::equal(std::span(actual).first(read.values),
                            std::span(expected).first(read.values));
}

// Leaves the level's encoding in `bytes`.
template <typename Word>
bool encodesLikeScalar(const SimdLevel& level, std::span<const Word> values, MutableBytes bytes,
                       bool isSigned) {
  const Leb128Of<Word> codec{level};
  const Leb128Of<Word> judge{scalarLevel()};
  std::vector<uint8_t> expected(bytes.size());
  const Leb128Progress written = codec.encode(values, bytes, isSigned);
  return written == judge.encode(values, expected, isSigned) &&
         codec.measure(values, isSigned) == judge.measure(values, isSigned) &&
         std::ranges::equal(bytes.first(written.bytes), Bytes(expected).first(written.bytes));
}

}  // namespace latchwork
