#pragma once

#include <array>

struct uv_loop_s;

namespace fdmode {

// The descriptors that libuv holds for one loop: its poller, both ends of its signal pipe, its
// wake-up descriptor, and the spare that it keeps for EMFILE. Each is -1 where there is none.
std::array<int, 5> EventLoopDescriptors(const uv_loop_s* loop);

}  // namespace fdmode
