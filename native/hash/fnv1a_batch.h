#pragma once

// FNV-1a of keys of any lengths, a key in each lane. Include this inside a target region, after
// <algorithm> and fnv1a.h.
//
// A group of keys advances in rounds of 16 bytes, and a lane keeps its state once its key has
// ended. When few keys of the group are left, `HashOne` finishes each of them, so that one long key
// does not hold up a whole group.
//
// `Isa::loadPieces(bytes, offsets, stride)` fills 16-byte lane i from `bytes + offsets[i *
// stride]`.

#include <algorithm>

#include "hash/fnv1a.h"

namespace latchwork {

// NOLINTBEGIN(modernize-avoid-c-arrays)
template <typename Isa, typename Hash, Hash (*HashOne)(Bytes, Hash)>
class FnvBatch {
 public:
  static bool hash(Bytes bytes, KeyEnds ends, Hash start, std::span<Hash> hashes) {
    if (bytes.size() < std::max(kMinBytes, ends.size() * kMinMeanKeyBytes)) {
      if constexpr (sizeof(Hash) == 4) {
        return scalar::fnv1a32Batch(bytes, ends, start, hashes);
      } else {
        return scalar::fnv1a64Batch(bytes, ends, start, hashes);
      }
    }
    if (hashes.size() < ends.size()) return false;
    uint32_t begin = 0;
    for (size_t first = 0; first < ends.size(); first += kKeys) {
      size_t count = std::min(kKeys, ends.size() - first);
      // Another thread may write `ends`, so each is read once, and only the checked copy is used.
      uint32_t bounds[kKeys + 1];
      bounds[0] = begin;
#pragma GCC unroll 4
      for (size_t key = 0; key < count; ++key) {
        const uint32_t end = static_cast<const volatile uint32_t&>(ends[first + key]);
        if (end < begin) return false;
        bounds[key + 1] = begin = end;
      }
      if (begin > bytes.size()) return false;

      // A lane loads a whole piece at the end of its key, and the last keys leave no room for one.
      for (; count > 0 && bytes.size() - bounds[count] < kPieceBytes; --count) {
        const Bytes key = bytes.first(bounds[count]).subspan(bounds[count - 1]);
        hashes[first + count - 1] = HashOne(key, start);
      }
      if (count == 0) continue;
      for (size_t key = count; key < kKeys; ++key) bounds[key + 1] = bounds[count];
      hashGroup(bytes, bounds, start, hashes.subspan(first, count));
    }
    return true;
  }

 private:
  using Vector = typename Isa::Vector;
  static constexpr size_t kLanes = sizeof(Vector) / sizeof(Hash);
  // This many vectors side by side hide the latency of a multiplication.
  static constexpr size_t kVectors = 4;
  static constexpr size_t kKeys = kVectors * kLanes;
  static constexpr uint32_t kPieceBytes = 16;
  static constexpr size_t kWordsPerPiece = kPieceBytes / sizeof(Hash);
  // A round costs about as much as a piece of this many keys does in the scalar loop.
  static constexpr uint32_t kMinActiveKeys = 4;
  // Below either size, the scalar loop is done before the lanes have repaid their filling.
  static constexpr size_t kMinBytes = 224;
  static constexpr size_t kMinMeanKeyBytes = kLanes == 4 ? 18 : 48 / kLanes;

  // Key k lies between bounds[k] and bounds[k + 1], and a piece can be loaded at every bound.
  static void hashGroup(Bytes bytes, const uint32_t (&bounds)[kKeys + 1], Hash start,
                        std::span<Hash> hashes) {
    Hash states[kKeys];
    uint32_t offsets[kKeys];
    for (size_t key = 0; key < kKeys; ++key) {
      states[key] = start;
      offsets[key] = bounds[key];
    }
    uint32_t active = 0;
    for (;;) {
      Hash sizes[kKeys];
      uint32_t longest = 0;
      active = 0;
      for (size_t key = 0; key < kKeys; ++key) {
        const uint32_t left = bounds[key + 1] - offsets[key];
        const uint32_t size = left < kPieceBytes ? left : kPieceBytes;
        sizes[key] = size;
        active += size != 0 ? 1 : 0;
        longest = size > longest ? size : longest;
      }
      if (active < kMinActiveKeys) break;
      hashPieces(bytes.data(), offsets, sizes, longest, states);
      for (size_t key = 0; key < kKeys; ++key) offsets[key] += static_cast<uint32_t>(sizes[key]);
    }
    for (size_t key = 0; active > 0; ++key) {
      if (offsets[key] == bounds[key + 1]) continue;
      states[key] = HashOne(bytes.first(bounds[key + 1]).subspan(offsets[key]), states[key]);
      --active;
    }
    std::memcpy(hashes.data(), states, hashes.size_bytes());
  }

  // Continues each state over the `sizes[key]` bytes at its offset.
  [[gnu::always_inline]] static void hashPieces(const uint8_t* bytes, const uint32_t* offsets,
                                                const Hash* sizes, uint32_t longest, Hash* states) {
    Vector words[kVectors][kWordsPerPiece];
    Vector lanes[kVectors];
#pragma GCC unroll 4
    for (size_t index = 0; index < kVectors; ++index) {
      loadWords(bytes, offsets + index * kLanes, words[index]);
      lanes[index] = Isa::load(states + index * kLanes);
    }
    for (size_t word = 0; word * sizeof(Hash) < longest; ++word) {
#pragma GCC unroll 8
      for (size_t byte = 0; byte < sizeof(Hash); ++byte) {
        const Vector position = Isa::splat(static_cast<Hash>(word * sizeof(Hash) + byte));
#pragma GCC unroll 4
        for (size_t index = 0; index < kVectors; ++index) {
          const Vector input = Isa::template byteOfLanes<Hash>(words[index][word], byte);
          lanes[index] = Isa::template multiplyIfBelow<Hash>(
              lanes[index], lanes[index] ^ input, position, Isa::load(sizes + index * kLanes));
        }
      }
    }
    std::memcpy(states, lanes, sizeof lanes);
  }

  // Gives word w of the piece of key k as lane k of words[w].
  [[gnu::always_inline]] static void loadWords(const uint8_t* bytes, const uint32_t* offsets,
                                               Vector (&words)[kWordsPerPiece]) {
    Vector pieces[kWordsPerPiece];
#pragma GCC unroll 4
    for (size_t key = 0; key < kWordsPerPiece; ++key) {
      pieces[key] = Isa::loadPieces(bytes, offsets + key, kWordsPerPiece);
    }
    Isa::transpose(pieces, words);
  }
};
// NOLINTEND(modernize-avoid-c-arrays)

}  // namespace latchwork
