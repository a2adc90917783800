#pragma once

#include <cstddef>
#include <span>

namespace latchwork::os {

// Prepares memory that is about to be overwritten. If the memory is large and has never been
// touched, one system call maps all of its pages, which is cheaper than a page fault for each.
// The content does not change, and where the system has no such call, nothing happens.
void prefault(std::span<std::byte> memory);

}  // namespace latchwork::os
