#pragma once

#include <string_view>
#include <vector>

#include "codec/endian.h"
#include "codec/leb128.h"
#include "hash/adler32.h"
#include "hash/crc32c.h"
#include "hash/fnv1a.h"
#include "memory/operations.h"

namespace latchwork {

// The kernels of one instruction set. Every level computes what "scalar" computes.
struct SimdLevel {
  std::string_view name;
  decltype(&scalar::fnv1a32) fnv1a32;
  decltype(&scalar::fnv1a64) fnv1a64;
  decltype(&scalar::fnv1a32Keys) fnv1a32Keys;
  decltype(&scalar::fnv1a32Batch) fnv1a32Batch;
  decltype(&scalar::fnv1a64Batch) fnv1a64Batch;
  decltype(&scalar::adler32) adler32;
  decltype(&scalar::crc32c) crc32c;
  decltype(&scalar::countLeb128) countLeb128;
  decltype(&scalar::decodeLeb128x32) decodeLeb128x32;
  decltype(&scalar::decodeLeb128x64) decodeLeb128x64;
  decltype(&scalar::measureLeb128x32) measureLeb128x32;
  decltype(&scalar::measureLeb128x64) measureLeb128x64;
  decltype(&scalar::encodeLeb128x32) encodeLeb128x32;
  decltype(&scalar::encodeLeb128x64) encodeLeb128x64;
  decltype(&scalar::reverseEndianness) reverseEndianness;
  decltype(&scalar::copyBytes) copyBytes;
  decltype(&scalar::swapBytes) swapBytes;
};

// The levels that this CPU can run, slowest first. They live as long as the process.
std::vector<const SimdLevel*> supportedSimdLevels();

}  // namespace latchwork
