#!/usr/bin/env bash
# Lists the source files whose first lines do not name the licence, and fails if there are any.
#
# SPDX-License-Identifier: GPL-3.0-or-later
set -euo pipefail
cd "$(dirname "$0")/.."
tag='SPDX-License-Identifier: GPL-3.0-or-later'

# Not the .grc files, from which GRC drops comments, nor data and settings.
missing=$(git ls-files -z --cached --others --exclude-standard \
    '*.py' '*.pyi' '*.cc' '*.h' '*.sh' '*.cmake' '*.in' '*CMakeLists.txt' 'grc/*.yml' .ci/run \
    ':!tests/data' | while IFS= read -rd '' file; do
    [[ ! -e $file || $(head -n 20 "$file") = *"$tag"* ]] || echo "$file"
done)
[ -n "$missing" ] || exit 0
echo "Start these files with the comment '$tag':" >&2
echo "$missing"
exit 1
