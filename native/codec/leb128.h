#pragma once

#include "memory/bytes.h"

namespace latchwork {

// Bulk LEB128 by WebAssembly's rules: at most 5 or 10 bytes, padding allowed, and the unused bits
// of the last byte zero or copies of the sign. Signed values travel as their two's complement.
//
// count:   how many values end in `bytes`.
// decode:  fills `values`, stopping before the first one that is truncated, too long or too large.
// measure: how many bytes `values` encode to.
// encode:  writes `values`, stopping before the first that does not fit. It may scribble on the
//          rest of `bytes`.

struct Leb128Progress {
  size_t values = 0;
  size_t bytes = 0;

  Leb128Progress operator+(Leb128Progress rest) const {
    return {.values = values + rest.values, .bytes = bytes + rest.bytes};
  }
  bool operator==(const Leb128Progress&) const = default;
};

namespace scalar {
size_t countLeb128(Bytes bytes);
Leb128Progress decodeLeb128x32(Bytes bytes, std::span<uint32_t> values, bool isSigned);
Leb128Progress decodeLeb128x64(Bytes bytes, std::span<uint64_t> values, bool isSigned);
size_t measureLeb128x32(std::span<const uint32_t> values, bool isSigned);
size_t measureLeb128x64(std::span<const uint64_t> values, bool isSigned);
Leb128Progress encodeLeb128x32(std::span<const uint32_t> values, MutableBytes bytes, bool isSigned);
Leb128Progress encodeLeb128x64(std::span<const uint64_t> values, MutableBytes bytes, bool isSigned);
}  // namespace scalar

namespace avx2 {
size_t countLeb128(Bytes bytes);
Leb128Progress decodeLeb128x32(Bytes bytes, std::span<uint32_t> values, bool isSigned);
Leb128Progress decodeLeb128x64(Bytes bytes, std::span<uint64_t> values, bool isSigned);
Leb128Progress encodeLeb128x32(std::span<const uint32_t> values, MutableBytes bytes, bool isSigned);
Leb128Progress encodeLeb128x64(std::span<const uint64_t> values, MutableBytes bytes, bool isSigned);
size_t measureLeb128x32(std::span<const uint32_t> values, bool isSigned);
}  // namespace avx2

namespace avx512 {
size_t countLeb128(Bytes bytes);
Leb128Progress decodeLeb128x32(Bytes bytes, std::span<uint32_t> values, bool isSigned);
Leb128Progress decodeLeb128x64(Bytes bytes, std::span<uint64_t> values, bool isSigned);
Leb128Progress encodeLeb128x32(std::span<const uint32_t> values, MutableBytes bytes, bool isSigned);
Leb128Progress encodeLeb128x64(std::span<const uint64_t> values, MutableBytes bytes, bool isSigned);
size_t measureLeb128x32(std::span<const uint32_t> values, bool isSigned);
size_t measureLeb128x64(std::span<const uint64_t> values, bool isSigned);
}  // namespace avx512

namespace neon {
size_t countLeb128(Bytes bytes);
Leb128Progress decodeLeb128x32(Bytes bytes, std::span<uint32_t> values, bool isSigned);
Leb128Progress decodeLeb128x64(Bytes bytes, std::span<uint64_t> values, bool isSigned);
Leb128Progress encodeLeb128x32(std::span<const uint32_t> values, MutableBytes bytes, bool isSigned);
Leb128Progress encodeLeb128x64(std::span<const uint64_t> values, MutableBytes bytes, bool isSigned);
}  // namespace neon

// A vector kernel stops short of the end or of a bad value, and leaves the rest to the scalar one.
template <typename Word>
Leb128Progress finishDecoding(Leb128Progress done, Bytes bytes, std::span<Word> values,
                              bool isSigned) {
  bytes = bytes.subspan(done.bytes);
  values = values.subspan(done.values);
  if constexpr (sizeof(Word) == 4) {
    return done + scalar::decodeLeb128x32(bytes, values, isSigned);
  } else {
    return done + scalar::decodeLeb128x64(bytes, values, isSigned);
  }
}

template <typename Word>
Leb128Progress finishEncoding(Leb128Progress done, std::span<const Word> values, MutableBytes bytes,
                              bool isSigned) {
  values = values.subspan(done.values);
  bytes = bytes.subspan(done.bytes);
  if constexpr (sizeof(Word) == 4) {
    return done + scalar::encodeLeb128x32(values, bytes, isSigned);
  } else {
    return done + scalar::encodeLeb128x64(values, bytes, isSigned);
  }
}

}  // namespace latchwork
