// What the targets of cross.js share: fetching tools, and running them.
const { execFileSync, spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { compileAddon } = require('./compile-addon');

const root = path.join(__dirname, '..');
const cache = `${root}/.cache/cross`;

function run(command, args, { env, ...options } = {}) {
  return execFileSync(command, args, {
    cwd: root,
    stdio: 'inherit',
    ...options,
    env: { ...process.env, ...env },
  });
}

function workspace(name) {
  fs.mkdirSync(`${cache}/${name}`, { recursive: true });
  return `${cache}/${name}`;
}

/** Runs a line of sh in a directory, for one target at a time. */
const inTurn = (directory, line, ...args) =>
  run('flock', ['.', 'sh', '-ec', line, 'sh', ...args], { cwd: directory });

function fromDebian(...packages) {
  if (spawnSync('dpkg', ['-s', ...packages]).status === 0) return;
  const apt = process.getuid() === 0 ? 'apt-get' : 'sudo apt-get';
  const line = `${apt} update -qq; ${apt} install -qqy --no-install-recommends "$@"`;
  inTurn(workspace('apt'), line, ...packages);
}

/** Unpacks a package, whichever platform it is for, and runs none of its scripts. */
function fromNpm(spec) {
  const directory = workspace(spec.replace(/\W+/g, '-'));
  inTurn(directory, '[ -d package ] || tar xf "$(npm pack --silent "$1")"', spec);
  return `${directory}/package`;
}

const compile = (name, ...rest) => compileAddon(workspace(name), ...rest);

const isOnPath = (name) => spawnSync('sh', ['-c', 'command -v "$1"', 'sh', name]).status === 0;

/** The directory of an environment that has these packages, such as `nodejs=22`. */
function fromCondaForge(specs, platform = 'linux-64') {
  const directory = workspace(`conda-${platform}-${specs.join('-')}`.replace(/\W+/g, '-'));
  if (!fs.existsSync(`${directory}/complete`) && !isOnPath('micromamba')) {
    throw new Error(`Put micromamba on the PATH, to fetch ${specs[0]} from conda-forge`);
  }
  const create = 'micromamba create -qy --override-channels -c conda-forge -p "$PWD/env" "$@"';
  const line = `[ -e complete ] || { rm -rf env; ${create}; : >complete; }`;
  inTurn(directory, line, '--platform', platform, ...specs);
  return `${directory}/env`;
}

/** A directory in which Debian 13's arm64 package is unpacked, with all that it depends on. */
function fromDebianForArm(name) {
  const directory = workspace(`debian-arm64-${name}`);
  // apt-get keeps its state here, so the machine's own packages stay as they are.
  const script = `[ -e complete ] && exit
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1)
    echo "deb $mirror trixie main" >sources.list
    mkdir -p lists/partial archives/partial; : >status
    apt() {
      apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Dir::Cache="$PWD" \\
        -o Dir::State="$PWD" -o Dir::State::status="$PWD/status" \\
        -o Dir::Etc::SourceList="$PWD/sources.list" -o Dir::Etc::SourceParts=- "$@"
    }
    apt update; apt install -y --download-only --no-install-recommends "$1"
    for archive in archives/*.deb; do dpkg -x "$archive" root; done
    ln -sfn usr/lib root/lib; : >complete`;
  inTurn(directory, script, name);
  return `${directory}/root`;
}

function findZig() {
  if (process.env.ZIG) return process.env.ZIG;
  return isOnPath('zig') ? 'zig' : `${fromCondaForge(['zig=0.13'])}/bin/zig`;
}

const zig = (target) => [findZig(), 'c++', '-target', target];

module.exports = {
  compile,
  fromCondaForge,
  fromDebian,
  fromDebianForArm,
  fromNpm,
  inTurn,
  root,
  run,
  workspace,
  zig,
};
