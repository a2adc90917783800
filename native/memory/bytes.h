#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>

namespace latchwork {

static_assert(std::endian::native == std::endian::little,
              "The addon is little-endian only; other hosts use the fallback");

// Either may be unaligned, and may be changed by another thread while a kernel runs. The result is
// then unspecified, but a kernel never lets content decide a bound.
using Bytes = std::span<const uint8_t>;
using MutableBytes = std::span<uint8_t>;

template <typename T>
T loadUnaligned(const uint8_t* at) {
  T value;
  std::memcpy(&value, at, sizeof value);
  return value;
}

template <typename T>
void storeUnaligned(uint8_t* at, T value) {
  std::memcpy(at, &value, sizeof value);
}

}  // namespace latchwork
