#include "binding/call.h"
#include "memory/operations.h"
#include "pool/band.h"

namespace latchwork::binding {
namespace {

// (source, target)
Napi::Value copy(const Call& call) {
  call.simd().copyBytes(call.bytes(0), call.bytes(1));
  return {};
}

// (bytes)
Napi::Value clear(const Call& call) {
  clearBytes(call.bytes(0));
  return {};
}

// (left, right)
Napi::Value swap(const Call& call) {
  call.simd().swapBytes(call.bytes(0), call.bytes(1));
  return {};
}

// (bitmap) => index, or -1
Napi::Value claim(const Call& call) {
  const auto index = claimBlock(call.array<Word>(0, napi_int32_array));
  return index ? call.result(*index) : call.result(-1);
}

// (bitmap, generations, index, generation, toClear) => whether the block was freed
Napi::Value release(const Call& call) {
  const auto generations = call.array<Word>(1, napi_int32_array);
  const size_t index = call.below(2, generations.size());
  return call.result(releaseBlock(call.array<Word>(0, napi_int32_array), index, generations[index],
                                  call.uint32(3), call.bytes(4)));
}

}  // namespace

void exportMemory(Exports& exports) {
  exports.add<copy>("copy");
  exports.add<clear>("clear");
  exports.add<swap>("swap");
  exports.add<claim>("claimBlock");
  exports.add<release>("releaseBlock");
}

}  // namespace latchwork::binding
