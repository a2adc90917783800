#include <string>

#include "binding/call.h"
#include "platform/os.h"

namespace latchwork::binding {
namespace {

// Raise this with ABI_VERSION in lib/backend/addon.ts when an exported function changes.
constexpr int kAbiVersion = 4;

// Runs once in each thread that loads the addon. `levels` maps the name of each SIMD level that
// the CPU has, slowest first, to its functions, so threads choose without sharing any state.
Napi::Object initialize(Napi::Env env, Napi::Object addon) {
  const auto levels = Napi::Object::New(env);
  for (const SimdLevel* level : supportedSimdLevels()) {
    Exports exports(env, *level);
    exportCodec(exports);
    exportHash(exports);
    exportMemory(exports);
    exportSync(exports);
    levels.Set(std::string(level->name), exports.object());
  }
  Exports system(env, *supportedSimdLevels().front());
  exportNamed(system);
  exportProcesses(system);
  exportThreads(system);
  addon.Set("system", system.object());
  addon.Set("latchworkAbi", kAbiVersion);
  addon.Set("isSupported", os::isSupported());
  addon.Set("levels", levels);
  return addon;
}

}  // namespace
}  // namespace latchwork::binding

// A worker can be terminated while it loads the addon. Node-API calls then fail, and reporting
// that the way node-addon-api does would abort the process.
NAPI_MODULE_INIT() {
  try {
    return latchwork::binding::initialize(Napi::Env(env), Napi::Object(env, exports));
  } catch (const std::exception& error) {
    napi_throw_error(env, nullptr, error.what());
    return nullptr;
  }
}
