// The searches by path, on the file systems whose devices and inodes differ from what stat says.
const assert = require('node:assert/strict');
const { linesOf, summaryOf } = require('../support/holders');
const { needsNamespaces } = require('../support/namespace');

const image = (mkfs, size) =>
  `truncate -s ${size} image; can ${mkfs} -q image; can mount -o loop image m`;
const BTRFS = image('mkfs.btrfs', '128M');
const overlay = (xino) => `mkdir lower upper; mount -t tmpfs none lower; mount -t tmpfs none upper
  mkdir upper/files upper/work lower/in; head -c 100000 /dev/urandom | tee lower/in/old >lower/in/low
  can mount -t overlay -o lowerdir=lower,upperdir=upper/files,workdir=upper/work,xino=${xino} none m`;

const FILE_SYSTEMS = {
  tmpfs: 'mount -t tmpfs none m',
  ext4: image('mkfs.ext4', '8M'),
  btrfs: BTRFS,
  'a subvolume of btrfs': `${BTRFS}; btrfs -q subvolume create m/in`,
  'overlayfs without xino': overlay('off'),
  'overlayfs with xino': overlay('on'),
  'a bind mount': 'mkdir real; mount --bind real m',
};

describe('a search by path', () => {
  before(needsNamespaces);

  for (const [name, mount] of Object.entries(FILE_SYSTEMS)) {
    it(`finds each use on ${name}, also through another mount`, function () {
      const answers = linesOf(
        `mkdir m alias; ${mount}; mkdir -p m/in; mount --bind m/in alias
        for file in lock mapped kept replaced ../outside; do echo >m/in/$file; done; cp /bin/sleep m/in
        hold 'flock opened("alias/lock"), LOCK_EX; opened "m/outside"'; block 'flock opened("m/in/lock"), LOCK_EX'
        hold 'listening "$ENV{PWD}/alias/sock"'; hold 'mapped opened "alias/mapped"'
        hold '$file = opened "m/in/kept"; flock $file, LOCK_SH; sent $file'
        alias/sleep 100 & await test /proc/$!/exe -ef m/in/sleep
        hold 'opened "alias/replaced"'; echo >m/in/new; mv m/in/new m/in/replaced
        each m/in/{lock,sock,mapped,kept,sleep,replaced,.}`,
        this,
      ).map(summaryOf);
      const each = [
        ['fd lock +exclusive-flock', 'fd lock +waits-exclusive-flock'],
        ['fd unix stream sock (listening)'],
        ['mapping mapped'],
        ['lock: shared flock, by process'],
        ['executable sleep'],
        ['fd replaced (deleted)'],
      ];
      assert.deepEqual(answers, [...each, each.flat().filter((line) => !line.startsWith('lock'))]);
    });
  }

  it("goes by a container's own names for its sockets and files", () => {
    const answers =
      linesOf(`mkdir data in; hold 'call "unshare", 0x40020000; system "mount --bind data in";
        listening "$ENV{PWD}/in/sock"; opened "in/log"; unlink "in/log"'
      who data; who data/log; who in`);
    assert.deepEqual(answers.map(summaryOf), [
      ['fd unix stream sock (listening)', 'fd log (deleted)'],
      ['fd log (deleted)'],
      [],
    ]);
  });

  it("reads a socket's name from its holder's directories, not the caller's", () => {
    const answers =
      linesOf(`mkdir a b jail; mkdir -p jail/$PWD/b; hold 'chdir "a"; sent listening "sock"'
      hold 'chroot "jail"; listening "$ENV{PWD}/b/sock"; unlink "$ENV{PWD}/b/sock"'
      (cd b; who .); who b/sock 2>&1 | grep -c ENOENT; who jail/$PWD/b/sock`);
    assert.deepEqual(
      [
        summaryOf(answers[0]).filter((line) => /sock/.test(line)),
        answers[1],
        summaryOf(answers[2]),
      ],
      [[], '1', ['fd unix stream sock (listening) (deleted)']],
    );
  });

  it('works in a chroot, whose top is no mount', function () {
    const [json] = linesOf(
      `mkdir -p jail/in; for top in /*; do case $top in /tmp) ;; *) [ -d $top ] && mkdir jail$top && mount --rbind $top jail$top;; esac; done
      mkdir jail/tmp; mount --rbind /tmp jail/tmp; export -f fdmode who; hold '' 3>jail/in/file 4>jail/other
      chroot jail bash -c 'who /in'`,
      this,
    );
    assert.deepEqual(summaryOf(json), ['fd file']);
  });

  it('does not take a file of another subvolume that has the same number', function () {
    const [same, ...answers] = linesOf(
      `mkdir m; ${BTRFS}; for volume in m/a m/b; do btrfs -q subvolume create $volume; echo >$volume/file; done
      attempt 'bound "m/a/sock"' >/dev/null
      hold 'listening "m/b/sock"; flock opened("m/b/file"), LOCK_EX; mapped opened "m/b/file"'
      [ "$(stat -c %i m/a/*)" = "$(stat -c %i m/b/*)" ]; echo $?; who m/a/file; who m/a/sock; who m/a`,
      this,
    );
    assert.deepEqual([same, ...answers.map(summaryOf)], ['0', [], [], []]);
  });

  for (const xino of ['off', 'on']) {
    it(`finds the files of an overlay's lower layer, with xino=${xino}`, function () {
      const [live, removed, replaced, deleted] = linesOf(
        `mkdir m; ${overlay(xino)}; hold 'flock opened("m/in/low", O_RDONLY), LOCK_SH' 3<m/in/old
        who m/in/low; rm m/in/low; echo >m/new; mv m/new m/in/old; who m/in/low; who m/in/old; who --deleted`,
        this,
      );
      assert.deepEqual([live, removed, replaced].map(summaryOf), [
        ['fd low +shared-flock'],
        ['fd low (deleted) +shared-flock'],
        ['fd old (deleted)'],
      ]);
      assert.deepEqual(
        JSON.parse(deleted).holders.map(({ diskBytes }) => diskBytes),
        [0, 0],
      );
    });
  }
});

describe('a block device', () => {
  before(needsNamespaces);

  const EXCLUSIVE = (device) => `attempt "opened q(${device}), O_RDONLY | O_EXCL"`;

  for (const [type, size] of [
    ['ext4', '8M'],
    ['btrfs', '128M'],
  ]) {
    it(`is held by its mounts of ${type}, and by those who hold its files`, function () {
      const [busy, mounted, stillBusy, elsewhere] = linesOf(
        `mkdir m; truncate -s ${size} image; can mkfs.${type} -q image; loop image; mount $device m; echo >m/file
        hold 'opened "m/file"; bound "m/sock"; chdir "m"'; first=$!; hold 'mapped opened "m/file"'
        ${EXCLUSIVE('$device')}; who $device; kill $first $!; wait $first $!
        hold 'call "unshare", 0x20000'; umount m; ${EXCLUSIVE('$device')}; who $device`,
        this,
      );
      const mount = `mount: m (${type})`;
      assert.deepEqual(
        [busy, summaryOf(mounted), stillBusy, summaryOf(elsewhere)],
        [
          'EBUSY',
          ['fd loop', 'cwd m', 'fd file', 'fd unix stream sock', 'mapping file', mount],
          'EBUSY',
          ['fd loop', `${mount}, in the namespace of process`],
        ],
      );
    });
  }

  it('is held through its partitions', function () {
    const [busy, json] = linesOf(
      `mkdir m; truncate -s 9M image; loop -P image; can addpart $device 1 2048 16384
      can mkfs.ext4 -q \${device}p1; mount \${device}p1 m; hold '' 3>m/file; ${EXCLUSIVE('$device')}; who $device`,
      this,
    );
    assert.deepEqual([busy, summaryOf(json)], ['EBUSY', ['fd loop', 'fd file', 'mount: m (ext4)']]);
  });

  it('is held as the second device of a btrfs', function () {
    const [busy, json] = linesOf(
      `mkdir m; truncate -s 128M a b; loop a; first=$device; loop b; can mkfs.btrfs -q -m single $first $device
      can mount -o device=$device $first m; hold '' 3>m/file; ${EXCLUSIVE('$device')}; who $device`,
      this,
    );
    assert.deepEqual([busy, summaryOf(json).slice(-2)], ['EBUSY', ['fd file', 'mount: m (btrfs)']]);
  });
});
