#pragma once

// The compilers' __builtin_cpu_supports is not used here because it needs __cpu_model from their
// runtime library, which Zig lacks.

namespace latchwork {

// Whether this CPU and operating system can run a LATCHWORK_BEGIN_AVX2 region. Only x64 defines it.
bool hasAvx2();

// Whether they can run a LATCHWORK_BEGIN_AVX512 region. Only x64 defines it.
bool hasAvx512();

// Whether the CPU has VPCLMULQDQ, at the vector widths of its level. Only x64 defines it.
bool hasVpclmul();

}  // namespace latchwork
