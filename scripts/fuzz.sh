#!/usr/bin/env bash
# Runs each libFuzzer target under AddressSanitizer and UBSan, for $1 seconds (default 120).
# Needs Debian's clang-19 and libclang-rt-19-dev. Corpora and findings stay in .cache/fuzz.
set -euo pipefail
cd "$(dirname "$0")/.."

folder=.cache/fuzz
for target in test/native/fuzz/*.cpp; do
  name=$(basename "$target" .cpp)
  mkdir -p "$folder/$name-corpus"
  clang++-19 -std=c++20 -O1 -g -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all -Inative \
    "$target" native/{codec,cpu,hash,memory}/*.cpp -o "$folder/$name"
  "$folder/$name" -max_total_time="${1:-120}" -max_len=5000 -len_control=0 -verbosity=0 \
    -print_final_stats=1 -artifact_prefix="$folder/" "$folder/$name-corpus"
done
