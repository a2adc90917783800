#!/usr/bin/env bash
# Installs packages from conda-forge into a folder of their own, unless an earlier run has done so.
#
#   bash scripts/conda-install.sh FOLDER [micromamba options] PACKAGE…
set -euo pipefail
folder=${1:?Usage: conda-install.sh FOLDER [micromamba options] PACKAGE…}
shift

# An environment holds its own path, so it cannot be made under another name and then renamed.
[[ -e $folder/.installed ]] && exit
if ! command -v micromamba >/dev/null; then
  echo "Cannot fetch ${*: -1} from conda-forge, because micromamba is not on the PATH. Install micromamba." >&2
  exit 1
fi
micromamba create --yes --quiet --always-copy --override-channels -c conda-forge --prefix "$folder" "$@" >&2
touch "$folder/.installed"
