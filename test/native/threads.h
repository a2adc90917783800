#pragma once

#include <cstdint>
#include <thread>
#include <vector>

namespace latchwork {

inline constexpr uint32_t kThreads = 4;

// Runs `work(id)` for ids 1 to kThreads at once, and waits for them all.
template <typename Work>
void onThreads(Work work) {
  std::vector<std::jthread> threads;
  for (uint32_t id = 1; id <= kThreads; ++id) threads.emplace_back(work, id);
}

}  // namespace latchwork
