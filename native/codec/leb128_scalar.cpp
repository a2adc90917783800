#include <algorithm>
#include <type_traits>

#include "codec/leb128.h"

namespace latchwork::scalar {
namespace {

template <typename Word>
constexpr size_t kBits = 8 * sizeof(Word);
template <typename Word>
constexpr size_t kMaxLength = (kBits<Word> + 6) / 7;

// Returns the value's length, or 0 if it is bad.
template <typename Word, bool Signed>
size_t decodeOne(Bytes bytes, Word& value) {
  constexpr size_t kLastBits = kBits<Word> % 7;
  Word result = 0;
#pragma GCC unroll 10
  for (size_t index = 0; index < kMaxLength<Word>; ++index) {
    if (index == bytes.size()) return 0;
    const uint8_t byte = bytes[index];
    result |= static_cast<Word>(byte & 0x7f) << (7 * index);
    if (byte >= 0x80) continue;
    if (index + 1 == kMaxLength<Word>) {
      const int unused = byte >> (Signed ? kLastBits - 1 : kLastBits);
      if (unused != 0 && !(Signed && unused == 0x7f >> (kLastBits - 1))) return 0;
    } else if (Signed) {
      result -= static_cast<Word>(byte & 0x40) << (7 * index + 1);
    }
    value = result;
    return index + 1;
  }
  return 0;
}

template <typename Word, bool Signed>
Leb128Progress decode(Bytes bytes, std::span<Word> values) {
  Leb128Progress done;
  for (; done.values < values.size(); ++done.values) {
    const size_t length = decodeOne<Word, Signed>(bytes.subspan(done.bytes), values[done.values]);
    if (length == 0) break;
    done.bytes += length;
  }
  return done;
}

template <typename Word, bool Signed>
size_t lengthOf(Word value) {
  // A signed value needs the bits that differ from its sign, and one more.
  if constexpr (Signed) value ^= value << 1;
  return (static_cast<size_t>(std::bit_width(value | 1)) + 6) / 7;
}

template <typename Word, bool Signed>
size_t measure(std::span<const Word> values) {
  size_t total = 0;
  for (const Word value : values) total += lengthOf<Word, Signed>(value);
  return total;
}

template <typename Word, bool Signed>
Leb128Progress encode(std::span<const Word> values, MutableBytes bytes) {
  using Shifted = std::conditional_t<Signed, std::make_signed_t<Word>, Word>;
  Leb128Progress done;
  for (; done.values < values.size(); ++done.values) {
    const Word value = values[done.values];
    const size_t length = lengthOf<Word, Signed>(value);
    const MutableBytes room = bytes.subspan(done.bytes);
    if (length > room.size()) break;
    // Writing every group where there is room avoids a branch that mixed lengths mispredict.
    const size_t groups = std::min(room.size(), kMaxLength<Word>);
#pragma GCC unroll 10
    for (size_t index = 0; index < kMaxLength<Word>; ++index) {
      if (index == groups) break;
      room[index] = static_cast<uint8_t>(static_cast<Shifted>(value) >> (7 * index) | 0x80);
    }
    room[length - 1] = static_cast<Shifted>(value) >> (7 * (length - 1)) & 0x7f;
    done.bytes += length;
  }
  return done;
}

}  // namespace

size_t countLeb128(Bytes bytes) {
  constexpr uint64_t kLowBits = 0x0101010101010101;
  size_t count = 0;
  for (; bytes.size() >= 8; bytes = bytes.subspan(8)) {
    count += ((~loadUnaligned<uint64_t>(bytes.data()) >> 7) & kLowBits) * kLowBits >> 56;
  }
  for (const uint8_t byte : bytes) count += byte < 0x80 ? 1 : 0;
  return count;
}

Leb128Progress decodeLeb128x32(Bytes bytes, std::span<uint32_t> values, bool isSigned) {
  return isSigned ? decode<uint32_t, true>(bytes, values) : decode<uint32_t, false>(bytes, values);
}

Leb128Progress decodeLeb128x64(Bytes bytes, std::span<uint64_t> values, bool isSigned) {
  return isSigned ? decode<uint64_t, true>(bytes, values) : decode<uint64_t, false>(bytes, values);
}

size_t measureLeb128x32(std::span<const uint32_t> values, bool isSigned) {
  return isSigned ? measure<uint32_t, true>(values) : measure<uint32_t, false>(values);
}

size_t measureLeb128x64(std::span<const uint64_t> values, bool isSigned) {
  return isSigned ? measure<uint64_t, true>(values) : measure<uint64_t, false>(values);
}

Leb128Progress encodeLeb128x32(std::span<const uint32_t> values, MutableBytes bytes,
                               bool isSigned) {
  return isSigned ? encode<uint32_t, true>(values, bytes) : encode<uint32_t, false>(values, bytes);
}

Leb128Progress encodeLeb128x64(std::span<const uint64_t> values, MutableBytes bytes,
                               bool isSigned) {
  return isSigned ? encode<uint64_t, true>(values, bytes) : encode<uint64_t, false>(values, bytes);
}

}  // namespace latchwork::scalar
