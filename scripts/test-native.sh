#!/usr/bin/env bash
# Builds and runs the C++ tests under AddressSanitizer with UBSan, and under ThreadSanitizer.
# Needs CMake and GoogleTest.
set -euo pipefail
cd "$(dirname "$0")/.."

for sanitizers in address,undefined thread; do
  folder=".cache/native-${sanitizers%,*}"
  cmake -S . -B "$folder" -DLATCHWORK_SANITIZE="$sanitizers" --log-level=WARNING
  cmake --build "$folder" --parallel "$(nproc)" -- --quiet
  # Sanitizer runtimes can fail to start under the widest address randomisation.
  launcher=()
  if setarch -R true 2>/dev/null; then launcher=(setarch -R); fi
  "${launcher[@]}" "$folder/native_tests" --gtest_brief=1
done
