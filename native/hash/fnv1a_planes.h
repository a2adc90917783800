#pragma once

// FNV-1a without its byte-to-byte dependency, for any vector width. Include this inside a target
// region, after fnv1a_powers.h.
//
// Let l be the state's low byte before input byte b, and x = l xor b. Then h xor b = h + (x - l),
// so h_n = h_0 * P^n + sum((x_i - l_i) * P^(n-i)): a dot product, once every x is known.
//
// The low bytes evolve alone: l' = x * P mod 256. P is odd, so bit k of l' is l_k xor b_k xor f_k,
// where f_k depends only on the bits of x below k. Taken one bit plane at a time, lowest first,
// that recurrence is a prefix XOR.
//
// A block is eight vectors ("rows") of input. Transposed, it is eight planes, each with one bit of
// every byte. `Isa` chooses the order of those bits, and supplies Vector and the operations used
// below.

#include "hash/fnv1a_powers.h"

namespace latchwork {

template <typename Isa, typename Hash>
class FnvPlanes {
 public:
  static Hash hash(Bytes bytes, Hash hash) {
    for (; bytes.size() >= kFnvChunkBytes; bytes = bytes.subspan(kFnvChunkBytes)) {
      hash = hashWhole<kBlocksPerChunk>(bytes.data(), hash);
    }
    for (; bytes.size() > 2 * kBlockBytes; bytes = bytes.subspan(2 * kBlockBytes)) {
      hash = hashWhole<2>(bytes.data(), hash);
    }
    if (bytes.size() >= kBlockBytes + kMinTailBytes) return hashPadded<2, 8>(bytes, hash);
    if (bytes.size() >= kBlockBytes) {
      hash = hashWhole<1>(bytes.data(), hash);
      bytes = bytes.subspan(kBlockBytes);
    }
    if (bytes.size() >= kMinTailBytes) return hashShort<8>(bytes, hash);
    if constexpr (sizeof(Hash) == 4) return scalar::fnv1a32(bytes, hash);
    return static_cast<Hash>(scalar::fnv1a64(bytes, hash));
  }

 private:
  using Vector = typename Isa::Vector;
  static constexpr size_t kWidth = sizeof(Vector);
  static constexpr size_t kBlockBytes = 8 * kWidth;
  static constexpr size_t kBlocksPerChunk = kFnvChunkBytes / kBlockBytes;
  static constexpr size_t kLimbs = sizeof(Hash) / 2;
  static constexpr size_t kMinTailBytes = std::min(Isa::kMinPaddedBytes, kBlockBytes);
  static constexpr FnvPowers<Hash, kWidth> kPowers{};

  // std::array would drop the vector type's alignment attribute.
  // NOLINTBEGIN(modernize-avoid-c-arrays)
  struct Block {
    Vector planes[8];  // of b, replaced plane by plane with those of x
    Vector triple[4];  // the low planes of 3x
    Vector tripleCarry;
    Vector upperCarry;
  };

  template <size_t Count>
  static Hash hashWhole(const uint8_t* input, Hash hash) {
    return hashBlocks<Count, 8>(input, input + (Count - 1) * kBlockBytes, hash);
  }

  // Hashes less than a block, in the fewest rows that hold it.
  template <size_t Rows>
  static Hash hashShort(Bytes bytes, Hash hash) {
    if constexpr (Rows / 2 * kWidth > kMinTailBytes) {
      if (bytes.size() <= Rows / 2 * kWidth) return hashShort<Rows / 2>(bytes, hash);
    }
    return hashPadded<1, Rows>(bytes, hash);
  }

  // Fills the last block with zeros. A zero byte only multiplies the state by P, so the padding can
  // be divided out again.
  template <size_t Count, size_t Rows>
  static Hash hashPadded(Bytes bytes, Hash hash) {
    const Bytes tail = bytes.subspan((Count - 1) * kBlockBytes);
    const size_t padding = Rows * kWidth - tail.size();
    if (padding == 0) return hashBlocks<Count, Rows>(bytes.data(), tail.data(), hash);
    Vector last[Rows];
    Isa::pad(tail, last);
    return hashBlocks<Count, Rows>(bytes.data(), reinterpret_cast<const uint8_t*>(last), hash) *
           kFnvInversePowers<Hash, kBlockBytes>[padding];
  }

  // Blocks advance together, plane by plane, so that one's latency hides behind the others' work.
  // The last block is at `last`, and the others are at `input`.
  template <size_t Count, size_t Rows>
  static Hash hashBlocks(const uint8_t* input, const uint8_t* last, Hash hash) {
    static_assert(Count == 1 || Rows == 8);
    Block blocks[Count];
    for (size_t index = 0; index < Count; ++index) {
      const uint8_t* block = index + 1 < Count ? input + index * kBlockBytes : last;
      // No byte depends on a later one, so the missing rows of a short block may hold anything.
      // Repeating its own rows lets the compiler drop most of the transposition.
      Vector rows[8];
#pragma GCC unroll 8
      for (size_t row = 0; row < 8; ++row) {
        rows[row] = row < Rows ? Isa::load(block + row * kWidth) : rows[row - Rows];
      }
      Isa::toPlanes(rows);
      copy(rows, blocks[index].planes);
    }
    solvePlanes<0, Rows>(blocks, hash);

    Vector sums[kLimbs] = {};
    constexpr size_t kBytes = Count * Rows * kWidth;
    for (size_t index = 0; index < Count; ++index) {
      const size_t offset = index * kBlockBytes;
      accumulate<Rows>(blocks[index], index + 1 < Count ? input + offset : last,
                       kFnvChunkBytes - kBytes + offset, sums);
    }
    constexpr Hash kStride = wrappingPower<Hash>(kFnvPrime<Hash>, kBytes);
    hash *= kStride;
#pragma GCC unroll 4
    for (size_t limb = 0; limb < kLimbs; ++limb) {
      hash += static_cast<Hash>(Isa::sumLanes(sums[limb])) << (16 * limb);
    }
    return hash;
  }

  [[gnu::always_inline]] static void copy(const Vector (&from)[8], Vector (&to)[8]) {
#pragma GCC unroll 8
    for (size_t row = 0; row < 8; ++row) to[row] = from[row];
  }

  template <size_t K, size_t Rows, size_t Count>
  [[gnu::always_inline]] static void solvePlanes(Block (&blocks)[Count], Hash hash) {
    // Bit K of l at the start of the next block.
    auto carry = Isa::carryOf(((hash >> K) & 1) != 0);
    for (Block& block : blocks) {
      const Vector input = block.planes[K];
      Vector flips = input;
      if constexpr (K > 0 && Count <= 2 && Isa::kHasSelect) {
        // So few blocks cannot hide the adders' latency. The term is prepared for both values of
        // the plane before, and a single instruction waits for that plane.
        flips = Isa::select(block.planes[K - 1], input ^ termIf<K>(block, ~Vector{}),
                            input ^ termIf<K>(block, Vector{}));
        advanceCarries<K - 1>(block);
      } else if constexpr (K > 0) {
        advanceCarries<K - 1>(block);
        flips ^= lowerBitsTerm<K>(block);
      }
      // The prefix is bit K of l after each byte, which is x_K xor f_K.
      block.planes[K] = Isa::template prefixXor<Rows>(flips, carry) ^ (flips ^ input);
    }
    if constexpr (K < 7) solvePlanes<K + 1, Rows>(blocks, hash);
  }

  // P mod 256 is 3 + 16 * 9 for 32 bits and 3 + 16 * 11 for 64. This is plane K of 9x or 11x.
  template <size_t K>
  static Vector upperAddend(const Block& block) {
    const Vector base = sizeof(Hash) == 4 ? block.planes[K] : block.triple[K];
    return K == 3 ? base ^ block.planes[0] : base;
  }

  // f_K: what the bits of x below K contribute to bit K of x * P.
  template <size_t K>
  static Vector lowerBitsTerm(const Block& block) {
    Vector term{};
    if constexpr (K >= 1) term = block.planes[K - 1];
    if constexpr (K >= 2) term ^= block.tripleCarry;
    if constexpr (K >= 4) term ^= upperAddend<K - 4>(block);
    if constexpr (K >= 5) term ^= block.upperCarry;
    return term;
  }

  // What f_K would be if plane K - 1 of x were `previous`.
  template <size_t K>
  [[gnu::always_inline]] static Vector termIf(const Block& block, Vector previous) {
    Block guess = block;
    guess.planes[K - 1] = previous;
    advanceCarries<K - 1>(guess);
    return lowerBitsTerm<K>(guess);
  }

  // One step of two ripple adders: x + 2x, and that sum's upper half plus upperAddend.
  template <size_t K>
  static void advanceCarries(Block& block) {
    Vector previous{};
    Vector carry{};
    if constexpr (K >= 1) previous = block.planes[K - 1];
    if constexpr (K >= 2) carry = block.tripleCarry;
    const Vector triple = block.planes[K] ^ previous ^ carry;
    block.tripleCarry = Isa::majority(block.planes[K], previous, carry);
    if constexpr (K < 4) {
      block.triple[K] = triple;
    } else if constexpr (K == 4) {
      block.upperCarry = triple & upperAddend<0>(block);
    } else {
      block.upperCarry = Isa::majority(triple, upperAddend<K - 4>(block), block.upperCarry);
    }
  }

  template <size_t Rows>
  [[gnu::always_inline]] static void accumulate(const Block& block, const uint8_t* input,
                                                size_t slot, Vector (&sums)[kLimbs]) {
    Vector rows[8];
    copy(block.planes, rows);
    Isa::toRows(rows);
#pragma GCC unroll 8
    for (size_t row = 0; row < Rows; ++row) {
      const Vector before = rows[row] ^ Isa::load(input + row * kWidth);
      const Vector low = Isa::lowDifferences(rows[row], before);
      const Vector high = Isa::highDifferences(rows[row], before);
#pragma GCC unroll 4
      for (size_t limb = 0; limb < kLimbs; ++limb) {
        const int16_t* powers = &kPowers.limbs[limb][slot + row * kWidth];
        sums[limb] = Isa::addProducts(sums[limb], low, Isa::load(powers), high,
                                      Isa::load(powers + kWidth / 2));
      }
    }
  }
  // NOLINTEND(modernize-avoid-c-arrays)
};

}  // namespace latchwork
