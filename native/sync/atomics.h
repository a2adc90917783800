#pragma once

#include <atomic>
#include <cstdint>
#include <span>

// The atomic operations that JavaScript lacks. All are sequentially consistent, like Atomics.
namespace latchwork {

static_assert(sizeof(std::atomic<double>) == 8 && std::atomic<double>::is_always_lock_free);

// Each returns the previous value. NaN and signed zeros behave as in Math.min and Math.max.
double addFloat64(std::atomic<double>& cell, double operand);
double minFloat64(std::atomic<double>& cell, double operand);
double maxFloat64(std::atomic<double>& cell, double operand);

// Adds deltas[i] to counters[i] wherever both exist. Each addition is atomic; the whole is not.
template <typename T>
void addCounters(std::span<std::atomic<T>> counters, std::span<const T> deltas);

}  // namespace latchwork
