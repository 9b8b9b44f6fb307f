/** Gives the judge the events that scripts/record-follow.js saved. */
const fs = require('node:fs');
const { loadInternal } = require('../../scripts/compile-options');

const { Judge } = loadInternal('follow/judge/judge');

const recording = (name) =>
  fs
    .readFileSync(`${__dirname}/../follow/judge/recordings/${name}.jsonl`, 'utf8')
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));

function judge(events, policy) {
  const judge = new Judge(policy);
  for (const event of events) judge.see(event);
  return judge.verdict();
}

module.exports = { judge, recording };
