#pragma once

#include <vector>

struct uv_loop_s;

namespace fdmode {

// What libuv uses a descriptor for. lib/core/libuv/event-loop.ts names these in the same order.
enum class Use {
  kLoop,   // The poller, the signal pipe or the wake-up descriptor.
  kSpare,  // Kept for accepting a connection at EMFILE.
  kHandle,
  kTerminal,
  kChannel,  // A pipe that carries descriptors, as Node's IPC channel does.
};

struct LoopDescriptor {
  int fd;
  Use use;
  bool takes_writes = false;  // For a stream: it has not been shut down.
};

// What the loop itself holds. Like the others, call it on the loop's own thread.
std::vector<LoopDescriptor> LoopDescriptors(const uv_loop_s* loop);
// Whether Node has set the loop up for --prof, which it does before it makes any other.
bool IsProfiled(const uv_loop_s* loop);
// What its handles hold, whether or not they are active or referenced.
std::vector<LoopDescriptor> HandleDescriptors(const uv_loop_s* loop);

}  // namespace fdmode
