#include "binding/call.h"

#include <algorithm>
#include <string>

namespace latchwork::binding {

BadArgument::BadArgument(size_t position, const char* expected)
    : std::invalid_argument("Argument " + std::to_string(position + 1) + " must be " + expected) {}

void Call::refuse(size_t position, const char* expected) { throw BadArgument(position, expected); }

std::string Call::path(size_t position) const {
  const Napi::Value value(env_, argument(position));
  if (value.IsString()) {
    std::string text = value.As<Napi::String>();
    // On Windows it is namespaced, as in \\?\C:\folder.
    const bool isAbsolute = text.starts_with('/') || text.starts_with(R"(\\?\)");
    if (isAbsolute && text.find('\0') == std::string::npos) return text;
  }
  throw BadArgument(position, "an absolute path");
}

napi_value Call::function(size_t position) const {
  const Napi::Value value(env_, argument(position));
  if (!value.IsFunction()) throw BadArgument(position, "a function");
  return value;
}

Duration Call::timeout(size_t position) const {
  constexpr double kMaxSliceMs = 50;
  const double milliseconds = number(position);
  if (milliseconds >= 0) {
    return Duration(static_cast<int64_t>(std::min(milliseconds, kMaxSliceMs) * 1e6));
  }
  throw BadArgument(position, "a timeout of zero or more");
}

}  // namespace latchwork::binding
