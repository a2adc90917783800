#include "cpu/target.h"
#include "hash/crc32c.h"

#ifdef LATCHWORK_ARM64
namespace latchwork::neon {

// In assembly, because GCC and Clang differ in how a function asks for the CRC extension.
uint32_t crc32c(Bytes bytes, uint32_t checksum) {
  uint32_t remainder = ~checksum;
  for (; bytes.size() >= 8; bytes = bytes.subspan(8)) {
    asm(".arch_extension crc\n\tcrc32cx %w0, %w0, %x1"
        : "+r"(remainder)
        : "r"(loadUnaligned<uint64_t>(bytes.data())));
  }
  return scalar::crc32c(bytes, ~remainder);
}

}  // namespace latchwork::neon
#endif
