#pragma once

#include <napi.h>

#include <map>
#include <memory>
#include <vector>

#include "platform/os.h"
#include "sync/watcher.h"

namespace latchwork::binding {

// What one JavaScript thread has open. It ends with the thread, also when that is terminated.
struct Environment {
  static Environment& of(Napi::Env env) {
    auto* found = env.GetInstanceData<Environment>();
    if (found == nullptr) env.SetInstanceData(found = new Environment);
    return *found;
  }

  // JavaScript knows a file by its number, so it has no pointer to forge.
  std::map<uint64_t, std::unique_ptr<os::SharedFile>> files;
  uint64_t lastFile = 0;
  // By first byte. Shared with the buffers' finalizers, which can outlive this.
  using Mappings = std::map<const uint8_t*, std::shared_ptr<os::Mapping>>;
  std::shared_ptr<Mappings> mappings = std::make_shared<Mappings>();
  // One for each instance of the JavaScript module, of which a test runner may load several.
  std::vector<std::unique_ptr<Watcher>> watchers;
};

}  // namespace latchwork::binding
