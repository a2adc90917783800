#pragma once

#include "memory/bytes.h"

namespace latchwork {

void clearBytes(MutableBytes bytes);

// copyBytes copies as much as fits, and the two may overlap. swapBytes exchanges as much as both
// hold.
namespace scalar {
void copyBytes(Bytes source, MutableBytes target);
void swapBytes(MutableBytes left, MutableBytes right);
}  // namespace scalar

namespace avx2 {
void copyBytes(Bytes source, MutableBytes target);
void swapBytes(MutableBytes left, MutableBytes right);
}  // namespace avx2

}  // namespace latchwork
