#pragma once

// Bit planes for an instruction set that cannot transpose bits. Include this inside a target
// region.
//
// Bit r of byte j of plane k is bit k of byte j of row r. So a prefix runs along the bytes of each
// row first, and then over the rows, which are the bits of a byte.

#include "memory/bytes.h"

namespace latchwork {

// NOLINTBEGIN(modernize-avoid-c-arrays)
template <typename Ops>
struct WithInterleavedRows : Ops {
  using Vector = typename Ops::Vector;
  using Carry = Vector;
  // One block has a latency that equals about this many bytes of the scalar loop.
  static constexpr size_t kMinPaddedBytes = 144;
  static constexpr bool kHasSelect = false;

  static Carry carryOf(bool bit) { return Ops::splat(bit ? 0xff : 0); }

  template <size_t Rows>
  static void pad(Bytes bytes, Vector (&rows)[Rows]) {
    for (Vector& row : rows) row = Vector{};
    std::memcpy(rows, bytes.data(), std::min(bytes.size(), sizeof(rows)));
  }

  [[gnu::always_inline]] static void toPlanes(Vector (&rows)[8]) {
    exchangeAll<1, 0x55>(rows);
    exchangeAll<2, 0x33>(rows);
    exchangeAll<4, 0x0f>(rows);
  }
  [[gnu::always_inline]] static void toRows(Vector (&planes)[8]) { toPlanes(planes); }

  template <size_t Rows>
  [[gnu::always_inline]] static Vector prefixXor(Vector plane, Carry& carry) {
    const Vector withinRows = Ops::prefixXorOfBytes(plane);
    const Vector rowTotals = Ops::splatLastByte(withinRows);
    const Vector throughRows = Ops::prefixXorOfBits(rowTotals);
    const Vector prefix = withinRows ^ throughRows ^ rowTotals ^ carry;
    carry ^= Ops::splatTopBit(throughRows);
    return prefix;
  }

 private:
  template <size_t Distance, uint8_t Mask>
  [[gnu::always_inline]] static void exchangeAll(Vector (&rows)[8]) {
#pragma GCC unroll 8
    for (size_t row = 0; row < 8; ++row) {
      if ((row & Distance) == 0) {
        Ops::template exchangeBits<Distance>(rows[row], rows[row + Distance], Ops::splat(Mask));
      }
    }
  }
};
// NOLINTEND(modernize-avoid-c-arrays)

}  // namespace latchwork
