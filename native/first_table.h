// This process's descriptors as they were when the addon was first loaded, on whichever thread.
//
// It is the addon's only state, and is process-wide because the descriptor table is. Whatever is
// absent from it was opened later, and it keeps close-on-exec flags that were changed since.
#pragma once

#include "sys.h"

namespace fdmode {

// Does nothing after its first call.
void RecordFirstTable();
std::vector<sys::Row> FirstTable();
// For a number that was closed or replaced: what takes it next is another descriptor.
void ForgetFirstRow(int fd);

}  // namespace fdmode
