#pragma once

#include <optional>

#include "memory/bytes.h"
#include "sync/word.h"

// One size band of a shared arena. Its free list is a bitmap (a set bit is a rented block), which
// has no links to corrupt and no ABA problem. Each block also has a generation, which moves on
// whenever the block changes hands, so that only its present holder can release it.
namespace latchwork {

// Marks the lowest free block as rented and returns its index.
std::optional<size_t> claimBlock(std::span<Word> bitmap);

// Frees block `index` if `generation` is still `expected`, zeroing `toClear` before anybody else
// can rent it.
bool releaseBlock(std::span<Word> bitmap, size_t index, Word& generation, uint32_t expected,
                  MutableBytes toClear);

}  // namespace latchwork
