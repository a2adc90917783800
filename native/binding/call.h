#pragma once

#include <napi.h>

#include <array>
#include <span>
#include <stdexcept>
#include <string>
#include <system_error>

#include "cpu/simd_level.h"
#include "sync/word.h"

namespace latchwork::binding {

inline constexpr size_t kMaxSafeInteger = size_t{1} << 53;

// Becomes a TypeError.
class BadArgument : public std::invalid_argument {
 public:
  BadArgument(size_t position, const char* expected);
};

// A typed array as it is right now. A detached or out-of-bounds one has length 0.
struct View {
  napi_typedarray_type type;
  size_t length;
  void* data;

  template <typename T>
  [[nodiscard]] std::span<T> as() const {
    return length == 0 ? std::span<T>{} : std::span<T>{static_cast<T*>(data), length};
  }
};

// The arguments of one call from JavaScript, checked as they are read. Nothing here converts a
// value, so no JavaScript runs, and no buffer can be detached, while a kernel holds a view.
//
// A short kernel takes less time than its call does, so the common readers are inline, and they use
// Node-API directly.
class Call {
 public:
  Call(napi_env env, napi_callback_info info) : env_(env) {
    size_t count = arguments_.size();
    if (napi_get_cb_info(env, info, &count, arguments_.data(), nullptr, &level_) != napi_ok) {
      throw std::runtime_error("The arguments of a native call could not be read");
    }
  }

  [[nodiscard]] Napi::Env env() const { return env_; }
  [[nodiscard]] const SimdLevel& simd() const { return *static_cast<SimdLevel*>(level_); }

  [[nodiscard]] View view(size_t position) const {
    // Node-API leaves the type unset for kinds that it does not know.
    napi_typedarray_type type = napi_uint8_clamped_array;
    size_t length = 0;
    void* data = nullptr;
    if (napi_get_typedarray_info(env_, argument(position), &type, &length, &data, nullptr,
                                 nullptr) != napi_ok) {
      refuse(position, "a typed array");
    }
    return {.type = type, .length = length, .data = data};
  }

  template <typename T>
  [[nodiscard]] std::span<T> array(size_t position, napi_typedarray_type type) const {
    const View found = view(position);
    if (found.type != type) refuse(position, "another kind of typed array");
    return found.as<T>();
  }

  [[nodiscard]] MutableBytes bytes(size_t position) const {
    return array<uint8_t>(position, napi_uint8_array);
  }

  // A Uint8Array followed by a length: that many of its first bytes.
  [[nodiscard]] Bytes prefix(size_t position) const {
    const Bytes whole = bytes(position);
    return whole.first(below(position + 1, whole.size() + 1));
  }

  // A typed array followed by an index: that element.
  template <typename T>
  [[nodiscard]] T& element(size_t position, napi_typedarray_type type) const {
    const std::span<T> elements = array<T>(position, type);
    return elements[below(position + 1, elements.size())];
  }

  [[nodiscard]] Word& word(size_t position) const {
    return element<Word>(position, napi_int32_array);
  }

  [[nodiscard]] std::string path(size_t position) const;
  [[nodiscard]] napi_value function(size_t position) const;

  [[nodiscard]] double number(size_t position) const {
    double value = 0;
    if (napi_get_value_double(env_, argument(position), &value) != napi_ok) {
      refuse(position, "a number");
    }
    return value;
  }

  [[nodiscard]] uint32_t uint32(size_t position) const {
    int32_t value = 0;
    if (napi_get_value_int32(env_, argument(position), &value) != napi_ok) {
      refuse(position, "a number");
    }
    return static_cast<uint32_t>(value);
  }

  [[nodiscard]] size_t below(size_t position, size_t limit) const {
    const double value = number(position);
    if (value >= 0 && value < static_cast<double>(limit)) return static_cast<size_t>(value);
    refuse(position, "within bounds");
  }

  // Milliseconds, cut to one slice: worker.terminate() waits for a native call to return.
  [[nodiscard]] Duration timeout(size_t position) const;

  [[nodiscard]] Napi::Value result(bool value) const { return Napi::Boolean::New(env(), value); }
  [[nodiscard]] Napi::Value result(double value) const { return Napi::Number::New(env(), value); }
  [[nodiscard]] Napi::Value result(size_t value) const {
    return result(static_cast<double>(value));
  }
  [[nodiscard]] Napi::Value result(int32_t value) const {
    napi_value number = nullptr;
    napi_create_int32(env_, value, &number);
    return {env_, number};
  }

 private:
  // No exported function takes more arguments than this.
  static constexpr size_t kMaxArguments = 6;

  [[noreturn]] static void refuse(size_t position, const char* expected);

  // An argument that the caller left out is undefined.
  [[nodiscard]] napi_value argument(size_t position) const { return arguments_.at(position); }

  napi_env env_;
  void* level_ = nullptr;
  std::array<napi_value, kMaxArguments> arguments_;
};

// An object of exported functions, which use one SIMD level.
class Exports {
 public:
  Exports(Napi::Env env, const SimdLevel& simd) : object_(Napi::Object::New(env)), simd_(simd) {}

  template <Napi::Value (*Function)(const Call&)>
  void add(const char* name) {
    // Node-API wants a mutable pointer; Call::simd only reads through it.
    void* data = const_cast<SimdLevel*>(&simd_);
    napi_value function = nullptr;
    if (napi_create_function(object_.Env(), name, NAPI_AUTO_LENGTH, invoke<Function>, data,
                             &function) != napi_ok) {
      throw std::runtime_error("A native function could not be created");
    }
    object_.Set(name, function);
  }

  [[nodiscard]] Napi::Object object() const { return object_; }

 private:
  // Throwing into a worker that is being terminated fails, which is harmless and so is ignored.
  template <Napi::Value (*Function)(const Call&)>
  static napi_value invoke(napi_env env, napi_callback_info info) {
    try {
      return Function(Call(env, info));
    } catch (const BadArgument& error) {
      napi_throw_type_error(env, nullptr, error.what());
    } catch (const std::system_error& error) {
      // The code is errno, in digits.
      napi_throw_error(env, std::to_string(error.code().value()).c_str(), error.what());
    } catch (const std::exception& error) {
      napi_throw_error(env, nullptr, error.what());
    }
    return nullptr;
  }

  Napi::Object object_;
  const SimdLevel& simd_;
};

void exportCodec(Exports& exports);
void exportHash(Exports& exports);
void exportMemory(Exports& exports);
void exportNamed(Exports& exports);
void exportProcesses(Exports& exports);
void exportSync(Exports& exports);
void exportThreads(Exports& exports);

}  // namespace latchwork::binding
