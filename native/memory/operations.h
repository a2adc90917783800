#pragma once

#include "memory/bytes.h"

namespace latchwork {

// Lexicographic order as -1, 0 or 1; a prefix comes first.
int compareBytes(Bytes left, Bytes right);

// Copies as much as fits. The two may overlap.
void copyBytes(Bytes source, MutableBytes target);

void clearBytes(MutableBytes bytes);

// Exchanges as much as both hold.
void swapBytes(MutableBytes left, MutableBytes right);

}  // namespace latchwork
