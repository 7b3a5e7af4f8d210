#!/bin/sh
# Sends a mix of Django's statements: traffic.sh URL SECONDS. Run it in the folder that holds them.
exec pgbench --no-vacuum --client=4 --rate=30 --time="$2" \
    --file=point_read.sql@200 --file=annotation_page.sql@20 --file=or_across_joins.sql@10 \
    --file=fan_out_page.sql@5 --file=annotation_chain.sql@2 --file=sibling_aggregates.sql@2 "$1"
