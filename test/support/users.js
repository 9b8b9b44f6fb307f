/** For a child that runs as root: becomes other users, to learn by real opens who has access. */
const fs = require('node:fs');

const ROOT = { uid: 0, groups: [0] };

/** Each of these users and a stranger, in each set of these groups. */
function everyoneOf(uids, gids) {
  const subsets = gids.reduce((all, gid) => all.flatMap((some) => [some, [...some, gid]]), [[]]);
  return subsets
    .map((some) => [...some, 3009])
    .flatMap((groups) => [...uids, 2009].map((uid) => ({ uid, groups })));
}

let presentGroups;
function become({ uid, groups }) {
  process.seteuid(0);
  // Each of these calls signals every thread, which takes most of this test's time.
  if (groups !== presentGroups) {
    process.setgroups((presentGroups = groups));
    process.setegid(groups[0]);
  }
  process.seteuid(uid);
}
const WAYS = { r: fs.constants.O_RDONLY, w: fs.constants.O_WRONLY, rw: fs.constants.O_RDWR };

function opens(path, way) {
  try {
    fs.closeSync(fs.openSync(path, WAYS[way]));
    return true;
  } catch {
    return false;
  }
}

function whoCanOpen(path, users, then = ROOT) {
  const found = users.flatMap((user) => {
    become(user);
    return Object.keys(WAYS)
      .filter((way) => opens(path, way))
      .map((way) => `${user.uid}:${user.groups}:${way}`);
  });
  become(then);
  return found;
}

module.exports = { ROOT, become, everyoneOf, whoCanOpen };
