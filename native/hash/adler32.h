#pragma once

#include "memory/bytes.h"

namespace latchwork {

inline constexpr uint32_t kAdlerModulus = 65521;
// The longest run whose sums cannot overflow 32 bits (RFC 1950), rounded down to whole vectors.
inline constexpr size_t kAdlerRunBytes = 5504;

// Each continues `checksum` over `bytes`. A checksum starts at 1.
namespace scalar {
uint32_t adler32(Bytes bytes, uint32_t checksum);
}
namespace avx2 {
uint32_t adler32(Bytes bytes, uint32_t checksum);
}
namespace neon {
uint32_t adler32(Bytes bytes, uint32_t checksum);
}

}  // namespace latchwork
