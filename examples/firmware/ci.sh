#!/bin/sh
# A CI job for these tests, on a Linux machine that has cellbench and pytest installed.
# It uses the kernel's vcan0 if it can, and otherwise socketcand's protocol on loopback.
set -eu
cd "$(dirname "$0")"

as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo -n "$@"; fi; }

[ -e /sys/class/net/vcan0 ] || as_root ip link add dev vcan0 type vcan || true
if [ -e /sys/class/net/vcan0 ]; then
    ip link show vcan0 up | grep -q vcan0 || as_root ip link set vcan0 up
    export VCAN=vcan0
else
    echo "This kernel offers no vcan0, so the tests use socketcand's protocol."
fi
exec python -m pytest "$@"
