#pragma once

// Vector kernels are compiled for their instruction set region by region, so that the rest of the
// addon runs on any CPU. Include standard headers before opening a region: an inline function
// compiled inside one could be the copy that the linker keeps for everybody.

#if defined(__x86_64__) && defined(__GNUC__)
#define LATCHWORK_X64 1

// GCC 12 takes the deliberately undefined operands in its own intrinsics for mistakes.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop

#define LATCHWORK_PRAGMA(text) _Pragma(#text)
#ifdef __clang__
#define LATCHWORK_BEGIN_TARGET(features) \
  LATCHWORK_PRAGMA(clang attribute push(__attribute__((target(features))), apply_to = function))
#define LATCHWORK_END_TARGET LATCHWORK_PRAGMA(clang attribute pop)
#else
#define LATCHWORK_BEGIN_TARGET(features) \
  LATCHWORK_PRAGMA(GCC push_options) LATCHWORK_PRAGMA(GCC target(features))
#define LATCHWORK_END_TARGET LATCHWORK_PRAGMA(GCC pop_options)
#endif

// x64_features.cpp checks the CPU for these same lists. LZCNT comes with BMI2.
#define LATCHWORK_BEGIN_AVX2 LATCHWORK_BEGIN_TARGET("avx2,bmi,bmi2,lzcnt,popcnt,pclmul,crc32")
#define LATCHWORK_BEGIN_AVX512                                                                 \
  LATCHWORK_BEGIN_TARGET(                                                                      \
      "avx2,bmi,bmi2,lzcnt,popcnt,pclmul,crc32,avx512f,avx512bw,avx512cd,avx512vl,avx512vbmi," \
      "avx512vbmi2,avx512vnni,gfni")

// These regions need hasVpclmul() as well as their level.
#define LATCHWORK_BEGIN_AVX2_VPCLMUL LATCHWORK_BEGIN_TARGET("avx2,pclmul,crc32,vpclmulqdq")
#define LATCHWORK_BEGIN_AVX512_VPCLMUL \
  LATCHWORK_BEGIN_TARGET("avx2,pclmul,crc32,avx512f,avx512vl,vpclmulqdq")
#endif

// NEON is part of every ARM64 processor, so it needs no region.
#if defined(__aarch64__) && defined(__GNUC__)
#define LATCHWORK_ARM64 1
#include <arm_neon.h>
#endif
