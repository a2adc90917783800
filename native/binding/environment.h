#pragma once

#include <napi.h>

#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "platform/os.h"
#include "sync/deaths.h"
#include "sync/watcher.h"

namespace latchwork::binding {

// What one JavaScript thread has open. It ends with the thread, also when that is terminated.
struct Environment {
  static Environment& of(Napi::Env env) {
    auto* found = env.GetInstanceData<Environment>();
    if (found == nullptr) env.SetInstanceData(found = new Environment);
    return *found;
  }

  // The files are closed first, so that a waiter that is woken here finds this thread dead.
  ~Environment() {
    if (files.empty()) return;
    files.clear();
    for (const auto& [file, count] : exitCounts) notifyAll(*count);
    announceDeath();
  }

  // JavaScript knows a file by its number, so it has no pointer to forge.
  std::map<uint64_t, std::unique_ptr<os::SharedFile>> files;
  uint64_t lastFile = 0;
  // For a lock's file, the event count to notify if the thread ends with the file open. The pointer
  // keeps its mapping.
  std::map<uint64_t, std::shared_ptr<Word>> exitCounts;
  // By first byte. Shared with the buffers' finalizers, which can outlive this.
  using Mappings = std::map<const uint8_t*, std::shared_ptr<os::Mapping>>;
  std::shared_ptr<Mappings> mappings = std::make_shared<Mappings>();
  // One for each instance of the JavaScript module, of which a test runner may load several.
  std::vector<std::unique_ptr<Watcher>> watchers;

  struct DeathSubscription {
    napi_threadsafe_function queue = nullptr;
    std::optional<DeathListener> listener;
  };
  std::map<uint64_t, DeathSubscription> deathSubscriptions;
  uint64_t lastDeathSubscription = 0;
};

}  // namespace latchwork::binding
