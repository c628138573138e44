{
  "target_defaults": {
    "cflags_cc": ["-std=gnu++17", "-fvisibility=hidden", "-Wall", "-Wextra"]
  },
  "conditions": [
    ["OS=='linux'", {
      "targets": [
        {
          "target_name": "devices",
          "type": "static_library",
          "sources": ["native/netlink.cc", "native/portable.cc", "native/settings.cc", "native/tun.cc"]
        },
        {
          "target_name": "tapkit",
          "dependencies": ["devices"],
          "sources": [
            "native/addon.cc",
            "native/batch.cc",
            "native/checksum.cc",
            "native/device.cc",
            "native/inventory.cc",
            "native/links.cc",
            "native/loan.cc",
            "native/mover.cc",
            "native/relay.cc",
            "native/shared.cc",
            "native/socket.cc",
            "native/sysctls.cc",
            "native/uring.cc",
            "native/watcher.cc"
          ],
          "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
          "defines": ["NAPI_VERSION=8", "NAPI_DISABLE_CPP_EXCEPTIONS", "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS"],
          # Node unloads an addon when the last worker that uses it ends, which can be before libuv's last callback.
          "ldflags": ["-Wl,-z,nodelete"]
        },
        {
          "target_name": "tapkit-load",
          "type": "executable",
          "dependencies": ["devices"],
          "sources": ["native/load/main.cc", "native/load/traffic.cc", "native/program.cc"]
        },
        {
          "target_name": "tapkit-guest",
          "type": "executable",
          "dependencies": ["devices"],
          "sources": ["native/guest/create.cc", "native/guest/enter.cc", "native/guest/main.cc", "native/program.cc"]
        }
      ]
    }, {
      "targets": [{ "target_name": "tapkit", "type": "none" }]
    }]
  ]
}
