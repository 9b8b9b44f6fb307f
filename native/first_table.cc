#include "first_table.h"

#include <algorithm>
#include <mutex>

namespace fdmode {
namespace {

struct Table {
  Table() { sys::Scan(0, false, &rows); }
  std::mutex mutex;
  std::vector<sys::Row> rows;
};

Table& Shared() {
  // Never destroyed: a worker may still be running when the process exits.
  static Table* table = new Table;
  return *table;
}

}  // namespace

void RecordFirstTable() { Shared(); }

std::vector<sys::Row> FirstTable() {
  std::lock_guard<std::mutex> lock(Shared().mutex);
  // Not the copy constructor, which would need a newer libstdc++ than Node does.
  std::vector<sys::Row> copy;
  for (const sys::Row& row : Shared().rows) copy.push_back(row);
  return copy;
}

void ForgetFirstRow(int fd) {
  std::lock_guard<std::mutex> lock(Shared().mutex);
  auto& rows = Shared().rows;
  auto before = [](const sys::Row& row, int number) { return row.fd < number; };
  auto row = std::lower_bound(rows.begin(), rows.end(), fd, before);
  if (row != rows.end() && row->fd == fd) rows.erase(row);
}

}  // namespace fdmode
