#include <array>

#include "hash/crc32c.h"

namespace latchwork::scalar {
namespace {

// kTables[n][b] is the remainder of byte b followed by n zero bytes.
constexpr auto kTables = [] {
  std::array<std::array<uint32_t, 256>, 8> tables{};
  for (uint32_t byte = 0; byte < 256; ++byte) {
    uint32_t remainder = byte;
    for (auto& table : tables) {
      for (int bit = 0; bit < 8; ++bit) remainder = crc32cTimesX(remainder);
      table[byte] = remainder;
    }
  }
  return tables;
}();

}  // namespace

uint32_t crc32c(Bytes bytes, uint32_t checksum) {
  uint32_t remainder = ~checksum;
  for (; bytes.size() >= 8; bytes = bytes.subspan(8)) {
    const uint64_t word = loadUnaligned<uint64_t>(bytes.data()) ^ remainder;
    remainder = 0;
    for (size_t index = 0; index < 8; ++index) {
      remainder ^= kTables[index][(word >> (56 - 8 * index)) & 0xff];
    }
  }
  for (const uint8_t byte : bytes) {
    remainder = (remainder >> 8) ^ kTables[0][(remainder ^ byte) & 0xff];
  }
  return ~remainder;
}

}  // namespace latchwork::scalar
