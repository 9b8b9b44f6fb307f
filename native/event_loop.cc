#include "event_loop.h"

#include <uv.h>

namespace fdmode {

// libuv has no call for these, and nothing else tells its spare /dev/null from the program's.
// The fields' places are part of the libuv 1.x ABI, and reading them links to no uv_* symbol.
std::array<int, 5> EventLoopDescriptors([[maybe_unused]] const uv_loop_s* loop) {
#if !defined(_WIN32) && UV_VERSION_MAJOR == 1
  if (loop != nullptr) {
    return {loop->backend_fd, loop->signal_pipefd[0], loop->signal_pipefd[1],
            loop->async_io_watcher.fd, loop->emfile_fd};
  }
#endif
  return {-1, -1, -1, -1, -1};
}

}  // namespace fdmode
