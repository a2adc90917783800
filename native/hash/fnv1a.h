#pragma once

#include "memory/bytes.h"

namespace latchwork {

template <typename Hash>
inline constexpr Hash kFnvPrime = static_cast<Hash>(sizeof(Hash) == 4 ? 0x01000193 : 0x100000001b3);

// Each continues `hash` over `bytes`. fnv1a32Keys hashes keys of one length, laid end to end, each
// from `start`, until the keys or `hashes` run out.
namespace scalar {
uint32_t fnv1a32(Bytes bytes, uint32_t hash);
uint64_t fnv1a64(Bytes bytes, uint64_t hash);
void fnv1a32Keys(Bytes bytes, size_t keyBytes, uint32_t start, std::span<uint32_t> hashes);
}  // namespace scalar

namespace avx2 {
uint32_t fnv1a32(Bytes bytes, uint32_t hash);
uint64_t fnv1a64(Bytes bytes, uint64_t hash);
void fnv1a32Keys(Bytes bytes, size_t keyBytes, uint32_t start, std::span<uint32_t> hashes);
}  // namespace avx2

namespace avx512 {
uint32_t fnv1a32(Bytes bytes, uint32_t hash);
uint64_t fnv1a64(Bytes bytes, uint64_t hash);
}  // namespace avx512

namespace neon {
uint32_t fnv1a32(Bytes bytes, uint32_t hash);
uint64_t fnv1a64(Bytes bytes, uint64_t hash);
void fnv1a32Keys(Bytes bytes, size_t keyBytes, uint32_t start, std::span<uint32_t> hashes);
}  // namespace neon

// Hashes keys laid end to end, key i ending at ends[i], each from `start`. False if an end is
// before the previous one or beyond `bytes`, or if `hashes` is too short.
template <typename Hash>
bool fnv1aBatch(Bytes bytes, std::span<const uint32_t> ends, Hash start, std::span<Hash> hashes);

}  // namespace latchwork
