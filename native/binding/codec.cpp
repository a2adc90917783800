#include "binding/call.h"
#include "platform/pages.h"

namespace latchwork::binding {
namespace {

// One of the four arrays that LEB128 pairs with.
struct Integers {
  View view;
  bool isWide;
  bool isSigned;
};

Integers integers(const Call& call, size_t position) {
  const View view = call.view(position);
  const bool isWide = view.type == napi_bigint64_array || view.type == napi_biguint64_array;
  if (!isWide && view.type != napi_int32_array && view.type != napi_uint32_array) {
    throw BadArgument(position, "an array of 32-bit or 64-bit integers");
  }
  const bool isSigned = view.type == napi_int32_array || view.type == napi_bigint64_array;
  return {.view = view, .isWide = isWide, .isSigned = isSigned};
}

// The offset reached, or -1 minus it if some values were left.
Napi::Value outcome(const Call& call, size_t start, Leb128Progress done, size_t wanted) {
  const auto offset = static_cast<double>(start + done.bytes);
  return call.result(done.values == wanted ? offset : -1 - offset);
}

// (bytes) => count
Napi::Value countLeb128(const Call& call) {
  return call.result(call.simd().countLeb128(call.bytes(0)));
}

// (bytes, start, values) => outcome
Napi::Value decodeLeb128(const Call& call) {
  const Bytes whole = call.bytes(0);
  const size_t start = call.below(1, whole.size() + 1);
  const auto [view, isWide, isSigned] = integers(call, 2);
  const Bytes bytes = whole.subspan(start);
  os::prefault(isWide ? std::as_writable_bytes(view.as<uint64_t>())
                      : std::as_writable_bytes(view.as<uint32_t>()));
  const Leb128Progress done =
      isWide ? call.simd().decodeLeb128x64(bytes, view.as<uint64_t>(), isSigned)
             : call.simd().decodeLeb128x32(bytes, view.as<uint32_t>(), isSigned);
  return outcome(call, start, done, view.length);
}

// (values) => bytes
Napi::Value measureLeb128(const Call& call) {
  const auto [view, isWide, isSigned] = integers(call, 0);
  return call.result(isWide ? call.simd().measureLeb128x64(view.as<uint64_t>(), isSigned)
                            : call.simd().measureLeb128x32(view.as<uint32_t>(), isSigned));
}

// (values, bytes) => outcome
Napi::Value encodeLeb128(const Call& call) {
  const auto [view, isWide, isSigned] = integers(call, 0);
  const MutableBytes bytes = call.bytes(1);
  os::prefault(std::as_writable_bytes(bytes));
  const Leb128Progress done =
      isWide ? call.simd().encodeLeb128x64(view.as<uint64_t>(), bytes, isSigned)
             : call.simd().encodeLeb128x32(view.as<uint32_t>(), bytes, isSigned);
  return outcome(call, 0, done, view.length);
}

// (bytes, width)
Napi::Value reverseEndianness(const Call& call) {
  const uint32_t width = call.uint32(1);
  if (width != 2 && width != 4 && width != 8) throw BadArgument(1, "2, 4 or 8");
  call.simd().reverseEndianness(call.bytes(0), width);
  return {};
}

}  // namespace

void exportCodec(Exports& exports) {
  exports.add<countLeb128>("countLeb128");
  exports.add<decodeLeb128>("decodeLeb128");
  exports.add<measureLeb128>("measureLeb128");
  exports.add<encodeLeb128>("encodeLeb128");
  exports.add<reverseEndianness>("reverseEndianness");
}

}  // namespace latchwork::binding
