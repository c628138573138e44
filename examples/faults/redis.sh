#!/bin/sh -e
# Gives redis-cli the four faults of redis.test.js, from a shell. With a Redis server on this machine's port 6379, run:
#   tapkit run --name app --host-port 6379 -- examples/faults/redis.sh

tapkit impair app --delay 100ms
echo "slow: $(redis-cli ping)"

tapkit impair app --loss 100% --to localhost:6379
redis-cli ping | sed 's/^/after an outage: /' &
until tapkit stats app --json | grep -q '"loss"'; do :; done # until a frame has been lost
tapkit impair app --clear
wait

tapkit impair app --loss 100%
timeout 1 redis-cli ping || echo "in an outage: timed out"
tapkit impair app --clear

redis-cli blpop nothing 0 2>&1 | sed 's/^/after a reset: /' &
until redis-cli client list | grep -q cmd=blpop; do :; done
tapkit flows app --reset localhost:6379 > /dev/null
wait
