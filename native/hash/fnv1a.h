#pragma once

#include "memory/bytes.h"

namespace latchwork {

template <typename Hash>
inline constexpr Hash kFnvPrime = static_cast<Hash>(sizeof(Hash) == 4 ? 0x01000193 : 0x100000001b3);

// For keys that are laid end to end, the offset at which each ends.
using KeyEnds = std::span<const uint32_t>;

// Each continues `hash` over `bytes`. fnv1a32Keys hashes keys of one length, laid end to end, each
// from `start`, until the keys or `hashes` run out. The batch functions hash each key of `ends`
// from `start`. They return false, and leave `hashes` unspecified, if an end is before the previous
// one or beyond `bytes`, or if `hashes` is too short.
namespace scalar {
uint32_t fnv1a32(Bytes bytes, uint32_t hash);
uint64_t fnv1a64(Bytes bytes, uint64_t hash);
void fnv1a32Keys(Bytes bytes, size_t keyBytes, uint32_t start, std::span<uint32_t> hashes);
bool fnv1a32Batch(Bytes bytes, KeyEnds ends, uint32_t start, std::span<uint32_t> hashes);
bool fnv1a64Batch(Bytes bytes, KeyEnds ends, uint64_t start, std::span<uint64_t> hashes);
}  // namespace scalar

namespace avx2 {
uint32_t fnv1a32(Bytes bytes, uint32_t hash);
uint64_t fnv1a64(Bytes bytes, uint64_t hash);
void fnv1a32Keys(Bytes bytes, size_t keyBytes, uint32_t start, std::span<uint32_t> hashes);
bool fnv1a32Batch(Bytes bytes, KeyEnds ends, uint32_t start, std::span<uint32_t> hashes);
bool fnv1a64Batch(Bytes bytes, KeyEnds ends, uint64_t start, std::span<uint64_t> hashes);
}  // namespace avx2

namespace avx512 {
uint32_t fnv1a32(Bytes bytes, uint32_t hash);
uint64_t fnv1a64(Bytes bytes, uint64_t hash);
bool fnv1a32Batch(Bytes bytes, KeyEnds ends, uint32_t start, std::span<uint32_t> hashes);
bool fnv1a64Batch(Bytes bytes, KeyEnds ends, uint64_t start, std::span<uint64_t> hashes);
}  // namespace avx512

namespace neon {
uint32_t fnv1a32(Bytes bytes, uint32_t hash);
uint64_t fnv1a64(Bytes bytes, uint64_t hash);
void fnv1a32Keys(Bytes bytes, size_t keyBytes, uint32_t start, std::span<uint32_t> hashes);
}  // namespace neon

}  // namespace latchwork
