#include <algorithm>

#include "binding/call.h"

namespace latchwork::binding {
namespace {

// (bytes, length, state) => state
template <auto Kernel>
Napi::Value hash32(const Call& call) {
  return call.result(static_cast<int32_t>((call.simd().*Kernel)(call.prefix(0), call.uint32(2))));
}

// The first eight bytes of an Int32Array, which hold a 64-bit state.
uint8_t* state64(const Call& call, size_t position) {
  const auto halves = call.array<uint32_t>(position, napi_int32_array);
  if (halves.size() < 2) throw BadArgument(position, "two words long");
  return reinterpret_cast<uint8_t*>(halves.data());
}

// (bytes, length, state)
Napi::Value fnv1a64(const Call& call) {
  uint8_t* state = state64(call, 2);
  storeUnaligned(state, call.simd().fnv1a64(call.prefix(0), loadUnaligned<uint64_t>(state)));
  return {};
}

// (bytes, ends, start, hashes) => whether the ends were valid
Napi::Value fnv1a32Batch(const Call& call) {
  return call.result(
      call.simd().fnv1a32Batch(call.bytes(0), call.array<const uint32_t>(1, napi_uint32_array),
                               call.uint32(2), call.array<uint32_t>(3, napi_uint32_array)));
}

// (bytes, keyLength, start, hashes)
Napi::Value fnv1a32Keys(const Call& call) {
  call.simd().fnv1a32Keys(call.bytes(0), std::max(1U, call.uint32(1)), call.uint32(2),
                          call.array<uint32_t>(3, napi_uint32_array));
  return {};
}

Napi::Value fnv1a64Batch(const Call& call) {
  return call.result(call.simd().fnv1a64Batch(
      call.bytes(0), call.array<const uint32_t>(1, napi_uint32_array),
      loadUnaligned<uint64_t>(state64(call, 2)), call.array<uint64_t>(3, napi_biguint64_array)));
}

}  // namespace

void exportHash(Exports& exports) {
  exports.add<hash32<&SimdLevel::fnv1a32>>("fnv1a32");
  exports.add<hash32<&SimdLevel::adler32>>("adler32");
  exports.add<hash32<&SimdLevel::crc32c>>("crc32c");
  exports.add<fnv1a64>("fnv1a64");
  exports.add<fnv1a32Batch>("fnv1a32Batch");
  exports.add<fnv1a32Keys>("fnv1a32Keys");
  exports.add<fnv1a64Batch>("fnv1a64Batch");
}

}  // namespace latchwork::binding
