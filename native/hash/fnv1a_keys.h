#pragma once

// FNV-1a of keys of one length, a key in each 32-bit lane. Include this inside a target region.
//
// `Isa::loadWords(at, keyBytes, words)` takes 16 bytes from each of a vector's keys, and gives
// word w of key k as lane k of words[w].

#include "hash/fnv1a.h"

namespace latchwork {

// NOLINTBEGIN(modernize-avoid-c-arrays)
template <typename Isa>
void fnv1a32InLanes(Bytes bytes, size_t keyBytes, uint32_t start, std::span<uint32_t> hashes) {
  using Words = typename Isa::Words;
  constexpr size_t kLanes = sizeof(Words) / 4;
  // Enough side by side to hide the latency of a multiplication.
  constexpr size_t kGroups = 4;
  constexpr size_t kKeys = kGroups * kLanes;
  const size_t reach = (kKeys - 1) * keyBytes + (keyBytes + 15) / 16 * 16;

  for (; hashes.size() >= kKeys && bytes.size() >= std::max(reach, kKeys * keyBytes);
       hashes = hashes.subspan(kKeys), bytes = bytes.subspan(kKeys * keyBytes)) {
    Words states[kGroups];
    for (Words& state : states) state = Words{} + start;
    for (size_t at = 0; at < keyBytes; at += 16) {
      Words words[kGroups][4];
#pragma GCC unroll 4
      for (size_t group = 0; group < kGroups; ++group) {
        Isa::loadWords(&bytes[group * kLanes * keyBytes + at], keyBytes, words[group]);
      }
#pragma GCC unroll 16
      for (size_t byte = 0; byte < 16; ++byte) {
        if (at + byte == keyBytes) break;
#pragma GCC unroll 4
        for (size_t group = 0; group < kGroups; ++group) {
          states[group] ^= words[group][byte / 4] >> (8 * (byte % 4)) & 0xff;
          states[group] = Isa::multiply(states[group], kFnvPrime<uint32_t>);
        }
      }
    }
    std::memcpy(hashes.data(), states, sizeof states);
  }
  scalar::fnv1a32Keys(bytes, keyBytes, start, hashes);
}
// NOLINTEND(modernize-avoid-c-arrays)

}  // namespace latchwork
