#!/bin/bash
# A seed gives the same digest in another process, traced or not; and another seed another.
set -euo pipefail
simulate=$1

first=$("$simulate" --seeds 1..8 --jobs 1 | grep digest)
again=$("$simulate" --seeds 1..8 --trace | grep '^seed .* digest')
diff <(echo "$first") <(echo "$again")
(($(cut -d ' ' -f 5 <<<"$first" | sort -u | wc -l) == 8))
