#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>

namespace latchwork {

// An element of an Int32Array, on which JavaScript's Atomics work at the same time.
using Word = std::atomic<uint32_t>;
static_assert(sizeof(Word) == 4 && Word::is_always_lock_free);

using Clock = std::chrono::steady_clock;
using Duration = std::chrono::nanoseconds;

}  // namespace latchwork
