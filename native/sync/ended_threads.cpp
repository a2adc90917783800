#include "sync/ended_threads.h"

#include <mutex>
#include <vector>

namespace latchwork {
namespace {

struct Record {
  std::mutex mutex;
  std::vector<bool> ended;
  size_t count = 0;
};

// Never destroyed, because workers can still be ending while the process exits.
Record& record() {
  static auto* const instance = new Record;
  return *instance;
}

}  // namespace

void markThreadEnded(uint32_t id) {
  Record& all = record();
  const std::scoped_lock lock(all.mutex);
  if (id >= all.ended.size()) all.ended.resize(size_t{id} + 1);
  all.ended[id] = true;
  ++all.count;
}

bool hasThreadEnded(uint32_t id) {
  Record& all = record();
  const std::scoped_lock lock(all.mutex);
  return id < all.ended.size() && all.ended[id];
}

size_t countEndedThreads() {
  Record& all = record();
  const std::scoped_lock lock(all.mutex);
  return all.count;
}

}  // namespace latchwork
