// Usage: npm run bench [-- WORD...]   runs the comparisons whose titles hold any WORD
//
// Each contender runs in a process of its own. Rounds are interleaved, so that a slow moment
// falls on all alike, and each figure is the median of its rounds.
const os = require('node:os');

const GROUPS = ['queries', 'listing', 'holders', 'follow', 'stacks', 'trace', 'lines', 'saving'];

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const figure = (value) => Number(value.toPrecision(3)).toLocaleString('en');

/** A ratio reads "a is N times b", and has a `most` or `least` if it is a target. */
function describeRatio({ of, to, most, least }, medians) {
  const ratio = medians[of] / medians[to];
  const goal = most ? `at most ${most}` : least && `at least ${least}`;
  const met = ratio <= (most ?? Infinity) && ratio >= (least ?? 0);
  return `  ${of} / ${to} = ${ratio.toFixed(2)}${goal ? `  (target ${goal}: ${met ? 'met' : 'MISSED'})` : ''}`;
}

async function compare({ title, unit, rounds = 9, prepare, contenders, ratios }) {
  const fixture = await prepare?.();
  const results = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [name, measure] of Object.entries(contenders)) results[name].push(measure(fixture));
  }
  fixture?.stop?.();
  const medians = Object.fromEntries(
    Object.entries(results).map(([name, values]) => [name, median(values)]),
  );
  console.log(`\n${title}`);
  for (const [name, value] of Object.entries(medians))
    console.log(`  ${figure(value).padStart(8)} ${unit}  ${name}`);
  for (const ratio of ratios) console.log(describeRatio(ratio, medians));
}

async function main(words) {
  console.log(
    `Node ${process.version}, Linux ${os.release()}, ${os.cpus().length} x ${os.cpus()[0].model}`,
  );
  for (const comparison of GROUPS.flatMap((name) => require(`./${name}`))) {
    if (words.length === 0 || words.some((word) => comparison.title.includes(word)))
      await compare(comparison);
  }
}

main(process.argv.slice(2));
