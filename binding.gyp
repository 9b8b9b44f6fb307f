{
  "targets": [
    {
      "target_name": "fdmode",
      "sources": ["native/addon.cc", "native/event_loop.cc", "native/first_table.cc"],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": [
        "NAPI_VERSION=8",
        "NAPI_DISABLE_CPP_EXCEPTIONS",
        # A worker that is being terminated refuses exceptions; without this, that aborts.
        "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS",
      ],
      "conditions": [
        ["OS=='linux'", {
          "sources": [
            "native/posix.cc",
            "native/linux.cc",
            "native/linux_calls.cc",
            "native/linux_follow.cc",
            "native/linux_libdw.cc",
            "native/linux_row.cc",
            "native/linux_scan.cc",
            "native/linux_socket.cc",
            "native/linux_stat.cc",
            "native/linux_symbols.cc",
            "native/linux_unwind.cc",
            "native/linux_watch.cc",
            "native/saving_linux.cc",
          ],
          # std::thread reports that it could not start only by throwing.
          "cflags_cc!": ["-fno-exceptions"],
          "cflags_cc": ["-Wall", "-Wextra", "-fvisibility=hidden"],
          # Bound at load, a symbol that this C library lacks is a refusal and not a later crash.
          "ldflags": ["-Wl,-z,now"],
        }],
        ["OS=='mac'", {
          "sources": ["native/posix.cc", "native/darwin.cc", "native/saving_darwin.cc"],
          "xcode_settings": {
            "GCC_SYMBOLS_PRIVATE_EXTERN": "YES",
            "MACOSX_DEPLOYMENT_TARGET": "11.0",
            "WARNING_CFLAGS": ["-Wall", "-Wextra"],
          },
        }],
        ["OS=='win'", {
          "sources": ["native/windows.cc", "native/saving_windows.cc"],
          "defines": ["NOMINMAX"],
          "libraries": ["advapi32.lib", "ntdll.lib"],
        }],
      ],
    },
  ],
}
