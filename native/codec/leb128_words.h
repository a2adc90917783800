#pragma once

// LEB128 a value at a time in 64-bit registers, with no branch that depends on a length. Include
// this inside a target region. It uses shifts and not PEXT or PDEP, which Zen 2 emulates slowly.

#include "codec/leb128.h"

namespace latchwork {

// `Isa::terminators(at)` has bit i set if byte i of the 64 ends a value.
template <typename Isa>
size_t countTerminators(Bytes bytes) {
  size_t count = 0;
  for (; bytes.size() >= 64; bytes = bytes.subspan(64)) {
    count += static_cast<size_t>(std::popcount(Isa::terminators(bytes.data())));
  }
  return count + scalar::countLeb128(bytes);
}

template <typename Isa, typename Word, bool Signed>
class Leb128Words {
 public:
  // Stops before a window that holds a bad value, or more values than are wanted.
  static Leb128Progress decode(Bytes bytes, std::span<Word> values) {
    Leb128Progress done;
    while (done.bytes + 64 + 10 <= bytes.size()) {
      const uint8_t* window = &bytes[done.bytes];
      uint64_t ends = Isa::terminators(window);
      const auto count = static_cast<size_t>(std::popcount(ends));
      if (count == 0 || count > values.size() - done.values) break;
      size_t begin = 0;
      bool isBad = false;
      for (Word& value : values.subspan(done.values, count)) {
        const auto end = static_cast<size_t>(std::countr_zero(ends)) + 1;
        value = fold(window + begin, end - begin, isBad);
        begin = end;
        ends &= ends - 1;
      }
      if (isBad) break;
      done = done + Leb128Progress{.values = count, .bytes = begin};
    }
    return done;
  }

  static Leb128Progress encode(std::span<const Word> values, MutableBytes bytes) {
    using Wide = std::conditional_t<Signed, int64_t, uint64_t>;
    size_t count = 0;
    size_t at = 0;
    for (; count < values.size() && at + 10 <= bytes.size(); ++count) {
      const Word value = values[count];
      const Word needed = Signed ? value ^ value << 1 : value;
      // (x + 6) / 7, for up to 64.
      const size_t length = (static_cast<size_t>(std::bit_width(needed | 1)) + 6) * 37 >> 8;
      const Wide wide =
          Signed ? static_cast<std::make_signed_t<Word>>(value) : static_cast<Wide>(value);
      auto groups = static_cast<uint64_t>(wide);
      groups = (groups & 0x0fffffff) | (groups << 4 & 0x0fffffff00000000);
      groups = (groups & 0x00003fff00003fff) | (groups << 2 & 0x3fff00003fff0000);
      groups += groups & 0x3f803f803f803f80;
      storeUnaligned(&bytes[at], groups | kTopBits);
      if constexpr (sizeof(Word) == 8) {
        bytes[at + 8] = static_cast<uint8_t>(wide >> 56 | 0x80);
        bytes[at + 9] = static_cast<uint8_t>(wide >> 63);
      }
      at += length;
      bytes[at - 1] = static_cast<uint8_t>(wide >> (7 * length - 7) & 0x7f);
    }
    return {.values = count, .bytes = at};
  }

 private:
  static constexpr size_t kBits = 8 * sizeof(Word);
  static constexpr size_t kMaxLength = (kBits + 6) / 7;
  static constexpr uint64_t kTopBits = 0x8080808080808080;

  static Word fold(const uint8_t* at, size_t length, bool& isBad) {
    auto groups = loadUnaligned<uint64_t>(at);
    groups = (groups & 0x007f007f007f007f) | (groups >> 1 & 0x3f803f803f803f80);
    groups = (groups & 0x00003fff00003fff) | (groups >> 2 & 0x0fffc0000fffc000);
    groups = (groups & 0x0fffffff) | (groups >> 4 & 0x00fffffff0000000);
    if constexpr (sizeof(Word) == 8)
      groups |= uint64_t{at[8] & 0x7fU} << 56 | uint64_t{at[9]} << 63;

    // Adding one at the sign of a signed last byte leaves its unused bits zero, if they are sound.
    constexpr unsigned kSign = Signed ? 1U << (kBits % 7 - 1) : 0;
    const bool hasExcess = ((at[kMaxLength - 1] + kSign) & 0x7f) >> (kBits % 7) != 0;
    isBad |= length + (hasExcess ? 1 : 0) > kMaxLength;

    const size_t spare = 64 - std::min<size_t>(7 * length, 64);
    if constexpr (Signed) return static_cast<Word>(static_cast<int64_t>(groups << spare) >> spare);
    return static_cast<Word>(groups << spare >> spare);
  }
};

}  // namespace latchwork
