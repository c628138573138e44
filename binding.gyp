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
          "sources": [
            "native/linux/netlink.cc",
            "native/linux/portable.cc",
            "native/linux/settings.cc",
            "native/linux/tcp_diag.cc",
            "native/linux/tun.cc"
          ]
        },
        {
          "target_name": "tapkit",
          "dependencies": ["devices"],
          "sources": [
            "native/addon/addon.cc",
            "native/addon/checksum.cc",
            "native/addon/device/device.cc",
            "native/addon/device/saved_config.cc",
            "native/addon/device/links.cc",
            "native/addon/device/routes.cc",
            "native/addon/device/link_changes.cc",
            "native/addon/device/shared.cc",
            "native/addon/device/sysctls.cc",
            "native/addon/io/aio.cc",
            "native/addon/io/batch.cc",
            "native/addon/io/batch_io.cc",
            "native/addon/io/socket.cc",
            "native/addon/io/uring.cc",
            "native/addon/io/watcher.cc",
            "native/addon/process/children.cc",
            "native/addon/process/descriptors.cc",
            "native/addon/process/signals.cc",
            "native/addon/sockets/datagrams.cc",
            "native/addon/sockets/guest_queues.cc",
            "native/addon/sockets/host_sockets.cc",
            "native/addon/sockets/records.cc",
            "native/addon/sockets/streams.cc"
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
          "sources": [
            "native/programs/load/echoes.cc",
            "native/programs/load/main.cc",
            "native/programs/load/sockets.cc",
            "native/programs/load/traffic.cc",
            "native/programs/program.cc"
          ]
        },
        {
          "target_name": "tapkit-guest",
          "type": "executable",
          "dependencies": ["devices"],
          "sources": [
            "native/programs/guest/create.cc",
            "native/programs/guest/enter.cc",
            "native/programs/guest/host_ports.cc",
            "native/programs/guest/main.cc",
            "native/programs/guest/witness.cc",
            "native/programs/program.cc"
          ]
        }
      ]
    }, {
      "targets": [{ "target_name": "tapkit", "type": "none" }]
    }]
  ]
}
