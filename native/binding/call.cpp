#include "binding/call.h"

#include <algorithm>
#include <string>

namespace latchwork::binding {

BadArgument::BadArgument(size_t position, const char* expected)
    : std::invalid_argument("Argument " + std::to_string(position + 1) + " must be " + expected) {}

View Call::view(size_t position) const {
  // Node-API leaves the type unset for kinds that it does not know.
  View found{.type = napi_uint8_clamped_array, .length = 0, .data = nullptr};
  if (napi_get_typedarray_info(env(), info_[position], &found.type, &found.length, &found.data,
                               nullptr, nullptr) != napi_ok) {
    throw BadArgument(position, "a typed array");
  }
  return found;
}

Bytes Call::prefix(size_t position) const {
  const Bytes whole = bytes(position);
  return whole.first(below(position + 1, whole.size() + 1));
}

std::string Call::path(size_t position) const {
  if (info_[position].IsString()) {
    std::string text = info_[position].As<Napi::String>();
    // On Windows it is namespaced, as in \\?\C:\folder.
    const bool isAbsolute = text.starts_with('/') || text.starts_with(R"(\\?\)");
    if (isAbsolute && text.find('\0') == std::string::npos) return text;
  }
  throw BadArgument(position, "an absolute path");
}

napi_value Call::function(size_t position) const {
  if (!info_[position].IsFunction()) throw BadArgument(position, "a function");
  return info_[position];
}

double Call::number(size_t position) const {
  double value = 0;
  if (napi_get_value_double(env(), info_[position], &value) != napi_ok) {
    throw BadArgument(position, "a number");
  }
  return value;
}

uint32_t Call::uint32(size_t position) const {
  int32_t value = 0;
  if (napi_get_value_int32(env(), info_[position], &value) != napi_ok) {
    throw BadArgument(position, "a number");
  }
  return static_cast<uint32_t>(value);
}

size_t Call::below(size_t position, size_t limit) const {
  const double value = number(position);
  if (value >= 0 && value < static_cast<double>(limit)) return static_cast<size_t>(value);
  throw BadArgument(position, "within bounds");
}

Duration Call::timeout(size_t position) const {
  constexpr double kMaxSliceMs = 50;
  const double milliseconds = number(position);
  if (milliseconds >= 0) {
    return Duration(static_cast<int64_t>(std::min(milliseconds, kMaxSliceMs) * 1e6));
  }
  throw BadArgument(position, "a timeout of zero or more");
}

Napi::Value Call::result(int32_t value) const {
  napi_value number = nullptr;
  napi_create_int32(env(), value, &number);
  return {env(), number};
}

}  // namespace latchwork::binding
