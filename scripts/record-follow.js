// Usage: node scripts/record-follow.js NAME COMMAND [ARG...]
//
// Follows a command until all its processes have exited, and saves the events as a fixture in
// test/follow/judge/recordings/. The working directory is written as /srv.
const fs = require('node:fs');
const { setTimeout } = require('node:timers/promises');
const { setCloexec } = require('fdmode');
const { loadInternal } = require('./compile-options');

async function record(name, command) {
  const { Follower } = loadInternal('follow/follower');
  const { Judge } = loadInternal('follow/judge/judge');
  const events = [];
  // The judge says which calls to watch, and what to look at.
  class Recorder extends Judge {
    see(event) {
      events.push({ ...event, time: Math.round(event.time) });
      super.see(event);
    }
  }
  const ignore = () => {};
  const listener = { executed: ignore, exited: ignore, signalled: ignore, suspended: ignore };
  const follower = new Follower(new Recorder(), listener);
  for (const fd of [0, 1, 2]) setCloexec(fd, false);
  follower.start(command.map((word) => `${word}\0`).join(''));
  while (!follower.tracees.isEmpty) {
    if (!follower.tracees.serve()) await setTimeout(1);
    follower.tick();
  }
  follower.stopRecording();
  events[0].caller.program = { executable: '/usr/bin/bash', name: 'bash', arguments: ['-bash'] };
  const lines = events.map((event) => `${JSON.stringify(event)}\n`).join('');
  const file = `${__dirname}/../test/follow/judge/recordings/${name}.jsonl`;
  fs.writeFileSync(file, lines.replaceAll(process.cwd(), '/srv'));
}

record(process.argv[2], process.argv.slice(3));
