#include "sync/atomics.h"

#include <algorithm>
#include <cmath>
#include <type_traits>

namespace latchwork {
namespace {

template <typename Combine>
double update(std::atomic<double>& cell, Combine combine) {
  double seen = cell.load(std::memory_order_relaxed);
  while (!cell.compare_exchange_weak(seen, combine(seen))) {
  }
  return seen;
}

double minimum(double left, double right) {
  if (left == right) return std::signbit(left) ? left : right;
  return std::isnan(left) || left < right ? left : right;
}

}  // namespace

double addFloat64(std::atomic<double>& cell, double operand) {
  return update(cell, [operand](double seen) { return seen + operand; });
}

double minFloat64(std::atomic<double>& cell, double operand) {
  return update(cell, [operand](double seen) { return minimum(seen, operand); });
}

double maxFloat64(std::atomic<double>& cell, double operand) {
  return update(cell, [operand](double seen) { return -minimum(-seen, -operand); });
}

template <typename T>
void addCounters(std::span<std::atomic<T>> counters, std::span<const T> deltas) {
  const size_t count = std::min(counters.size(), deltas.size());
  for (size_t index = 0; index < count; ++index) {
    const T delta = deltas[index];
    if (delta == 0) continue;
    if constexpr (std::is_integral_v<T>) {
      counters[index].fetch_add(delta);
    } else {
      addFloat64(counters[index], delta);
    }
  }
}

template void addCounters(std::span<std::atomic<int32_t>>, std::span<const int32_t>);
template void addCounters(std::span<std::atomic<int64_t>>, std::span<const int64_t>);
template void addCounters(std::span<std::atomic<double>>, std::span<const double>);

}  // namespace latchwork
